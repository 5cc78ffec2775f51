import { statSync } from 'node:fs';
import type { Logger } from 'pino';
import type { Cleanup } from '../common/cleanup.js';
import { type Clock, every } from '../common/clock.js';
import { messageOf } from '../common/text.js';

const CHECK_MS = 1000;

function versionOf(file: string): string {
  try {
    const { ino, ctimeMs, size } = statSync(file);
    return `${ino} ${ctimeMs} ${size}`;
  } catch {
    return 'unreadable';
  }
}

/**
 * Loads files now, and again whenever they change. A later failure is logged, and the previous content stays in force.
 */
export function followFiles(files: readonly string[], load: () => void, clock: Clock, log: Logger): Cleanup {
  let loaded = String(files.map(versionOf));
  load();
  return every(clock, CHECK_MS, () => {
    const version = String(files.map(versionOf));
    if (version === loaded) return;
    loaded = version;
    try {
      load();
      log.info(`${files.join(', ')}: the change is in force`);
    } catch (error) {
      log.error(`${messageOf(error)}; what was loaded before stays in force`);
    }
  });
}
