import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../common/encoding.js';
import { messageOf } from '../common/text.js';
import { SettingsError } from '../settings/settings.js';

/** A file in any encoding that marks itself, or with `-` standard input. */
export async function readText(file: string): Promise<string> {
  try {
    return decodeText(await (file === '-' ? buffer(process.stdin) : readFile(file)));
  } catch (error) {
    throw new SettingsError(`cannot read ${file}: ${messageOf(error)}`);
  }
}
