#!/usr/bin/env node
// A run with `--bridge` needs the whole controller, whose hundreds of modules take longer to load than the run itself.
const usesBridge = process.argv.some((word) => /^--bridge(?:=|$)/.test(word));
const { runProgram } = usesBridge ? (await import('./packed.js')).loadPacked() : await import('./program.js');
await runProgram();
