import { readdirSync, readFileSync } from 'node:fs';
import type { Metafile } from 'esbuild';

/** A package without a licence file names its licence in package.json. */
function licenceIn(folder: string): string {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  return file
    ? readFileSync(`${folder}/${file}`, 'utf8')
    : JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')).license;
}

/** The licences of the libraries that have gone into a bundle. */
export function licencesOf({ inputs }: Metafile): string {
  const libraries = new Set(
    Object.keys(inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []),
  );
  return [...libraries].map((folder) => `${folder.split('node_modules/').at(-1)}\n\n${licenceIn(folder)}`).join('\n\n');
}
