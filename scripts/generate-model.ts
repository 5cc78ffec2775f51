// Writes the types of the shipped modules, which the package exports. They are derived, and so are not committed.
import { writeFileSync } from 'node:fs';
import { loadSchema } from '../src/yang/load.js';
import { typeScriptOf } from '../src/yang/typescript.js';

writeFileSync(
  new URL('../src/model/generated.ts', import.meta.url),
  typeScriptOf(loadSchema(), '../yang/data/typed-path.js'),
);
