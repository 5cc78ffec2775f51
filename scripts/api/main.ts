// Generates the references of the API, the commands and the settings. With --check it only says whether they are up to date.
import { readFileSync, writeFileSync } from 'node:fs';
import { apiReference } from './api-page.js';
import { commandsReference } from './commands-page.js';
import { readPackageApi } from './declarations.js';
import { settingsReference } from './settings-page.js';

const MARKER = '<!-- "npm run api" generates the rest of this page. -->';

/** Keeps the page's introduction, which is written by hand, and replaces what follows the marker. */
function belowMarker(file: string, generated: string): [string, string] {
  const [introduction] = readFileSync(file, 'utf8').split(MARKER);
  return [file, `${introduction}${MARKER}\n\n${generated}\n`];
}

const api = readPackageApi();
const pages: [string, string][] = [
  ['docs/reference/api.md', apiReference(api)],
  belowMarker('docs/reference/commands.md', await commandsReference()),
  belowMarker('docs/reference/settings.md', settingsReference()),
];
const problems = [...api.modules].flatMap(([module, all]) =>
  all.flatMap(({ name, comment }) => (/^[^@]/.test(comment) ? [] : `the export ${name} of ${module} has no comment`)),
);
for (const [file, page] of pages) {
  if (!process.argv.includes('--check')) writeFileSync(file, page);
  else if (readFileSync(file, 'utf8') !== page) problems.push(`${file} is out of date; run "npm run api"`);
}
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
