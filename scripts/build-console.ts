// Bundles the console's page, with the licences of the libraries that go into it.
import { writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { licencesOf } from './licences.js';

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

writeFileSync(`${BUILT}/licences.txt`, licencesOf(metafile));
