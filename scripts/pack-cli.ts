// Makes the files that src/cli/packed.ts loads, from the compiled command line.
import { readFileSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { build, type Plugin } from 'esbuild';
import { PACKED_CODE, PACKED_SOURCE, packedScript } from '../dist/cli/packed.js';
import { licencesOf } from './licences.js';

/** Modules find the YANG files and the trace process from their own place. */
const ownUrls: Plugin = {
  name: 'own-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (path.includes('node_modules') && relative('dist', path).startsWith('..')) return undefined;
      const url = `new URL(${JSON.stringify(relative('dist/cli', path))}, loaderUrl).href`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

const { metafile } = await build({
  entryPoints: ['dist/cli/program.js'],
  outfile: PACKED_SOURCE,
  bundle: true,
  platform: 'node',
  format: 'cjs',
  metafile: true,
  minifyWhitespace: true,
  legalComments: 'none',
  charset: 'ascii',
  supported: { 'dynamic-import': false },
  // LMDB has native code, and no run on a bridge loads the others. Fastify's are for routes with schemas.
  external: [
    'lmdb',
    'ssh2',
    '@grpc/*',
    'pino-pretty',
    '@fastify/ajv-compiler',
    '@fastify/fast-json-stringify-compiler',
  ],
  banner: { js: '(function (module, require, loaderUrl) {"use strict";' },
  footer: { js: '})' },
  plugins: [ownUrls],
});
writeFileSync('dist/cli/licences.txt', licencesOf(metafile));

// V8 would otherwise leave each function to be compiled at its first call. It takes code only under its usual flags.
setFlagsFromString('--no-lazy');
const script = packedScript();
setFlagsFromString('--lazy');
writeFileSync(PACKED_CODE, script.createCachedData());
