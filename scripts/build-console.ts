// Bundles the console's page, with the licences of the libraries that go into it.
import { readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const [SOURCE, BUILT] = ['src/console/page', 'dist/console/page'];

const { metafile } = await build({
  entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((name) => `${SOURCE}/${name}`),
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: BUILT,
  bundle: true,
  minify: true,
  format: 'esm',
  metafile: true,
});

const libraries = new Set(
  Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []),
);
const licences = [...libraries].map(
  (folder) => `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(`${folder}/LICENSE`)}`,
);
writeFileSync(`${BUILT}/licences.txt`, licences.join('\n\n'));
