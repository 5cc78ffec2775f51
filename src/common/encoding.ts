import { messageOf } from './text.js';

export class EncodingError extends Error {}

/** The encoding that the first bytes give away: a byte-order mark, or the zero half of an ASCII character. */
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
  // A declaration that reads as ASCII is not in UTF-16, whatever it claims.
  return declared?.toLowerCase().startsWith('utf-16') ? undefined : declared;
}

/** Decodes a document by its own mark, else the given charset, else its XML declaration, else as UTF-8. Never guesses. */
export function decodeText(bytes: Buffer, charset?: string): string {
  const encoding = markedEncoding(bytes) ?? charset ?? xmlDeclaredEncoding(bytes) ?? 'utf-8';
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Except as a stream, some releases of Node read windows-1252 as Latin-1, which has no euro sign.
    return decoder.decode(bytes, { stream: decoder.encoding !== 'utf-8' }) + decoder.decode();
  } catch (error) {
    const cause = messageOf(error).includes('not supported')
      ? `in ${encoding}, which is not supported`
      : `not valid ${encoding}`;
    throw new EncodingError(`the text is ${cause}; save it as UTF-8`);
  }
}
