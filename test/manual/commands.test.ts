// Runs the manual's shell blocks, page by page. With UPDATE_MANUAL set, a page gets the output that differs from what it shows.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { eventuallyPasses } from '../support/eventually.js';
import { isAsShown } from './output.js';
import { PAGES, readPage, type Shown, type Step } from './pages.js';
import { Shell } from './shell.js';

const IS_UPDATING = Boolean(process.env.UPDATE_MANUAL);
/**
 * These commands only read state that changes in the background, so they can be repeated until their output matches.
 */
const LOOKS = /^(flowkeeper (status|flows|ports|top|events|network)\b(?!.*>)|curl -s http|ovs-ofctl .*dump-)/;
const WAIT_MS = IS_UPDATING ? 6000 : 30_000;

vi.setConfig({ maxConcurrency: 2 });

class OtherOutput extends Error {
  constructor(
    command: string,
    readonly shown: Shown,
    readonly printed: string,
  ) {
    super(`$ ${command}prints:\n${printed}\nbut the page shows:\n${shown.text}\n"npm run manual" updates the page.`);
  }
}

async function carryOut(shell: Shell, { command, exitCode, shown }: Step & { kind: 'command' }) {
  const { printed, ...result } = await shell.run(command);
  if (/^flowkeeper serve .*&$/ms.test(command))
    await eventuallyPasses(() => expect(printed(), command).toContain('flowkeeper is ready'), 60_000);
  expect(result.exitCode, `$ ${command}${printed()}`).toBe(exitCode);
  if (shown && !isAsShown(printed(), shown.text)) throw new OtherOutput(command, shown, printed());
}

function updated(original: string, differences: OtherOutput[]) {
  let page = original;
  for (const { shown, printed } of differences.toReversed()) {
    const rest = page.slice(shown.start + shown.text.length);
    const indented = `${printed.trimEnd()}\n`.replace(/^(?=.)/gm, String(/^ */.exec(rest))).replace(/[ \r]+$/gm, '');
    page = page.slice(0, shown.start) + (printed.trim() && indented) + rest;
  }
  return page;
}

const withCommands = PAGES.filter((file) => readPage(file).steps.some(({ kind }) => kind === 'command'));

test.concurrent.for(withCommands)('the commands of %s work as it shows', async (file, context) => {
  const original = readFileSync(file, 'utf8');
  const shell = new Shell();
  context.onTestFinished(() => shell.close());
  const differences: OtherOutput[] = [];
  try {
    for (const step of readPage(file, original).steps) {
      if (step.kind === 'file') shell.write(step.name, step.content);
      else {
        const attempt = () => carryOut(shell, step);
        await (LOOKS.test(step.command) ? eventuallyPasses(attempt, WAIT_MS) : attempt()).catch((error) => {
          if (!IS_UPDATING || !(error instanceof OtherOutput)) throw error;
          differences.push(error);
        });
      }
    }
  } finally {
    if (differences.length > 0) writeFileSync(file, updated(original, differences));
  }
});

test('an output matches apart from its times and ports, and what an ellipsis leaves out', () => {
  const printed = 'openflow:1  live  127.0.0.1:40000  2027-01-02T03:04:05.678Z\n3 flows\n';
  expect(isAsShown(printed, 'openflow:1 live 127.0.0.1:51234 2026-10-10T10:10:10.000Z\n3 flows\n')).toBe(true);
  expect(isAsShown(printed, 'openflow:1 live …\n3 flows\n')).toBe(true);
  expect(isAsShown(printed, 'openflow:1 live …\n4 flows\n')).toBe(false);
  expect(isAsShown(printed, '')).toBe(false);
});
