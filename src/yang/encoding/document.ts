import { isAscii } from 'node:buffer';
import { decodeText, EncodingError } from '../../common/encoding.js';
import { DataError } from '../errors.js';
import { checkRoom } from './budget.js';

const LARGE_BYTES = 1024 * 1024;

/** Decodes a client's document. */
export function documentText(bytes: Buffer, charset?: string): string {
  // A character may take two bytes in memory.
  if (bytes.length > LARGE_BYTES) checkRoom(isAscii(bytes) ? bytes.length : 2 * bytes.length);
  try {
    return decodeText(bytes, charset);
  } catch (error) {
    throw error instanceof EncodingError ? new DataError('malformed-message', error.message) : error;
  }
}
