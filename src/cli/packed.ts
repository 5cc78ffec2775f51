// The command line bundled into one file, with V8's code cache beside it. The build makes both from `program.ts`.
// Plugins must share the controller's modules, so only commands that load no plugin may use the bundle.

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

export const PACKED_SOURCE = fileURLToPath(new URL('program.packed.js', import.meta.url));
export const PACKED_CODE = fileURLToPath(new URL('program.packed.cache', import.meta.url));

/** In a shorter run the optimising compiler takes a third of the time and saves none. */
const SHORT_RUN_CPU_MICROSECONDS = 1_000_000;
const REVIEW_MS = 100;

function optimiseOnlyALongRun(): void {
  setFlagsFromString('--no-turbofan');
  const timer = setInterval(() => {
    if (process.cpuUsage().user < SHORT_RUN_CPU_MICROSECONDS) return;
    clearInterval(timer);
    setFlagsFromString('--turbofan');
  }, REVIEW_MS).unref();
}

/** V8 ignores a code cache from another version, and compiles the source instead. */
export function packedScript(cachedData?: Buffer): Script {
  return new Script(readFileSync(PACKED_SOURCE, 'latin1'), { filename: PACKED_SOURCE, cachedData });
}

export function loadPacked(): typeof import('./program.js') {
  const module = { exports: {} as typeof import('./program.js') };
  const script = packedScript(readFileSync(PACKED_CODE));
  // Flags change only now, because V8 accepts the cache only under the flags that it was made with.
  optimiseOnlyALongRun();
  script.runInThisContext()(module, createRequire(import.meta.url), import.meta.url);
  return module.exports;
}
