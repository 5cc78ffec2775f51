// Node ends the process at an error that nobody handles. One that belongs to a plugin is logged under its name instead.
// Any other still ends the process, since the controller's own state may be broken.

import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Scope, scopeThatGot } from '../broker/scope.js';
import type { Cleanup } from '../common/cleanup.js';
import { DisconnectedError, SwitchError } from '../switch/errors.js';

const OWN_FOLDER = `${dirname(dirname(fileURLToPath(import.meta.url)))}/`;

/** The plugins that are running in this process, each with the file that it was loaded from, if any. */
const running: Map<Scope, string | undefined> = new Map();

function filesInStack(error: unknown): string[] {
  const frames = String((error as Error | undefined)?.stack).matchAll(/^\s+at (?:.* \(|async )?(.+?):\d+:\d+\)?$/gm);
  return Array.from(frames, ([, place = '']) => (place.startsWith('file:') ? fileURLToPath(place) : place));
}

/** The libraries below a plugin's folder may be the controller's too, so they do not count. */
function isBeside(file: string, main: string): boolean {
  const folder = `${dirname(main)}/`;
  return file.startsWith(folder) && !file.startsWith(OWN_FOLDER) && !file.includes('/node_modules/', folder.length - 1);
}

function culpritOf(error: unknown): Scope | undefined {
  const asker = scopeThatGot(error);
  if (asker && running.has(asker)) return asker;
  const files = filesInStack(error);
  const plugins = [...running];
  const [scope] =
    plugins.find(([, main]) => main && files.includes(main)) ??
    plugins.find(([, main]) => main && files.some((file) => isBeside(file, main))) ??
    [];
  return scope;
}

function onRejection(reason: unknown): void {
  const culprit = culpritOf(reason);
  const [any] = running.keys();
  if (culprit) culprit.report('a promise that nobody awaited', reason);
  // A connection is shared by all plugins, so the failure of a message does not say whose it was.
  else if (reason instanceof SwitchError || reason instanceof DisconnectedError)
    any?.env.log.error({ err: reason }, `a message to a switch that no plugin awaited has failed: ${reason.message}`);
  else if (process.listenerCount('unhandledRejection') === 1) throw reason;
}

function onException(error: unknown): void {
  const culprit = culpritOf(error);
  culprit?.report('a callback', error);
  if (culprit || process.listenerCount('uncaughtException') > 1) return;
  process.off('uncaughtException', onException);
  process.nextTick(() => {
    throw error;
  });
}

/** Keeps a plugin's unhandled errors from ending the process, until the result is called. */
export function containErrors(scope: Scope, file: string | undefined): Cleanup {
  if (running.size === 0) process.on('unhandledRejection', onRejection).on('uncaughtException', onException);
  running.set(scope, file);
  return () => {
    running.delete(scope);
    if (running.size === 0) process.off('unhandledRejection', onRejection).off('uncaughtException', onException);
  };
}
