export const KEY_TYPES: readonly string[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'ssh-rsa',
];

/** The shortest key is Ed25519's: two lengths, its type's name and 32 bytes. */
const MIN_BYTES = 51;

/**
 * Returns the type and Base64 part of a line from a `.pub` file, without its comment, or undefined for any other text.
 */
export function parsePublicKey(line: string): string | undefined {
  const [, type = '', base64 = ''] = /^(\S+)[ \t]+([A-Za-z0-9+/]+=*)(?:[ \t].*)?$/.exec(line.trim()) ?? [];
  const bytes = Buffer.from(base64, 'base64');
  if (!KEY_TYPES.includes(type) || bytes.length < MIN_BYTES) return undefined;
  // The encoding is a sequence of length-prefixed strings, of which the first repeats the type.
  let end = 0;
  while (end + 4 <= bytes.length) end += 4 + bytes.readUInt32BE(end);
  const isWhole = end === bytes.length && bytes.toString('latin1', 4, 4 + bytes.readUInt32BE(0)) === type;
  return isWhole ? `${type} ${bytes.toString('base64')}` : undefined;
}
