import { messageOf } from './text.js';

export class EncodingError extends Error {}

/** Detects the encoding from a byte-order mark, or from the zero byte of an ASCII character in UTF-16. */
function markedEncoding(bytes: Buffer): string | undefined {
  const [first, second, third, fourth] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return 'utf-32';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return undefined;
}

function xmlDeclaredEncoding(bytes: Buffer): string | undefined {
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']/.exec(bytes.toString('latin1', 0, 200))?.[1];
  // A declaration that is readable as ASCII is not in UTF-16, whatever it claims.
  return declared?.toLowerCase().startsWith('utf-16') ? undefined : declared;
}

/**
 * Decodes a document by its byte-order mark, else the given charset, else its XML declaration, else as UTF-8. It never
 * guesses.
 */
export function decodeText(bytes: Buffer, charset?: string): string {
  const encoding = markedEncoding(bytes) ?? charset ?? xmlDeclaredEncoding(bytes) ?? 'utf-8';
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Without `stream`, some releases of Node decode windows-1252 as Latin-1, which has no euro sign.
    return decoder.decode(bytes, { stream: decoder.encoding !== 'utf-8' }) + decoder.decode();
  } catch (error) {
    const cause = messageOf(error).includes('not supported')
      ? `in ${encoding}, which is not supported`
      : `not valid ${encoding}`;
    throw new EncodingError(`the text is ${cause}; save it as UTF-8`);
  }
}
