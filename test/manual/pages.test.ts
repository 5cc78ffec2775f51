import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { PAGES, readPage } from './pages.js';

const proseOf = (file: string) => readFileSync(file, 'utf8').replace(/^( *)```.*?^\1```$/gms, '');

const linksOf = (file: string) =>
  Array.from(proseOf(file).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)/g), ([link, path, anchor]) => ({
    link,
    target: path ? join(dirname(file), path) : file,
    anchor,
  }));

/** Returns the anchors that GitHub generates from a page's headings. */
const anchorsOf = (file: string) =>
  Array.from(proseOf(file).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every relative link and anchor of the manual resolves', () => {
  const broken = PAGES.flatMap((file) =>
    linksOf(file)
      .filter(({ target, anchor }) => !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor)))
      .map(({ link }) => `${file}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the index lists every page', () => {
  const listed = linksOf('docs/README.md').map(({ target }) => target);
  expect(PAGES.filter((file) => !file.endsWith('README.md') && !listed.includes(file))).toEqual([]);
});

test('the troubleshooting guide has every alert', () => {
  const { groups } = parse(readFileSync('docs/examples/monitoring/alerts.yaml', 'utf8'));
  const alerts = groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
  const guide = proseOf('docs/guides/troubleshooting.md');
  expect(alerts).toContain('FlowkeeperDown');
  expect(alerts.filter((alert) => !guide.includes(`\`${alert}\``))).toEqual([]);
});

test('a shell block is either run or marked', () => {
  const pageWith = (marker: string, language: string) =>
    readPage('page.md', `${marker}\n\`\`\`${language}\nflowkeeper status    # exits with 4\n\`\`\`\n`);
  expect(pageWith('', 'sh').steps).toMatchObject([{ kind: 'command', exitCode: 4 }]);
  expect(pageWith('<!-- not run: a reason -->', 'sh')).toEqual({ steps: [], excuses: ['a reason'] });
  for (const language of ['', 'text', 'bash', 'console']) expect(() => pageWith('', language)).toThrow('neither run');
});

test('systemd accepts the unit without a warning', () => {
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', 'docs/examples/flowkeeper.service'], {
    encoding: 'utf8',
  });
  // systemd-analyze also loads the machine's own units, which may have warnings.
  const warnings = stderr?.split('\n').filter((line) => line.includes('flowkeeper'));
  expect({ status, warnings }).toEqual({ status: 0, warnings: [] });
});
