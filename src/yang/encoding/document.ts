import { decodeText, EncodingError } from '../../common/encoding.js';
import { DataError } from '../errors.js';

/** The text of a client's document. */
export function documentText(bytes: Buffer, charset?: string): string {
  try {
    return decodeText(bytes, charset);
  } catch (error) {
    throw error instanceof EncodingError ? new DataError('malformed-message', error.message) : error;
  }
}
