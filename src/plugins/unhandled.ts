// Node ends the process on an unhandled error. If the error comes from a plugin, it is logged under the plugin's name
// instead. Any other still ends the process, because the controller's own state may be broken.

import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Scope, scopeOfFailedRequest } from '../broker/scope.js';
import type { Cleanup } from '../common/cleanup.js';
import { DisconnectedError, SwitchError } from '../switch/errors.js';

const OWN_FOLDER = `${dirname(dirname(fileURLToPath(import.meta.url)))}/`;

/** The plugins that are running in this process, each with the file that it was loaded from, if any. */
const running: Map<Scope, string | undefined> = new Map();

function filesInStack(error: unknown): string[] {
  const frames = String((error as Error | undefined)?.stack).matchAll(/^\s+at (?:.* \(|async )?(.+?):\d+:\d+\)?$/gm);
  return Array.from(frames, ([, place = '']) => (place.startsWith('file:') ? fileURLToPath(place) : place));
}

/**
 * Whether a file belongs to a plugin. Libraries below the plugin's folder do not count, because the controller may
 * share them.
 */
function isBeside(file: string, main: string): boolean {
  const folder = `${dirname(main)}/`;
  return file.startsWith(folder) && !file.startsWith(OWN_FOLDER) && !file.includes('/node_modules/', folder.length - 1);
}

function culpritOf(error: unknown): Scope | undefined {
  const asker = scopeOfFailedRequest(error);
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
  // All plugins share a connection, so a failed message cannot be attributed to one of them.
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

/** Keeps a plugin's unhandled errors from ending the process, until the returned function is called. */
export function containErrors(scope: Scope, file: string | undefined): Cleanup {
  if (running.size === 0) process.on('unhandledRejection', onRejection).on('uncaughtException', onException);
  running.set(scope, file);
  return () => {
    running.delete(scope);
    if (running.size === 0) process.off('unhandledRejection', onRejection).off('uncaughtException', onException);
  };
}
