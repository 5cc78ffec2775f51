import { chmodSync, chownSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

/**
 * Writes a new file that only its owner can read, or keeps the owner and mode of an existing one. A failure, such as a
 * full disk, leaves the old file intact.
 */
export function writeSecretFile(file: string, text: string): void {
  const partial = `${file}.partial`;
  mkdirSync(dirname(file), { recursive: true });
  try {
    writeFileSync(partial, text, { mode: 0o600, flush: true });
    const old = statSync(file, { throwIfNoEntry: false });
    if (old) {
      chownSync(partial, old.uid, old.gid);
      chmodSync(partial, old.mode);
    }
    renameSync(partial, file);
  } finally {
    rmSync(partial, { force: true });
  }
}
