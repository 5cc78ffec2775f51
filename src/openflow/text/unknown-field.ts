import type { UnknownField } from '../match.js';
import type { Span } from './span.js';
import { hexBytes, inRange, uint16 } from './values.js';

// An unknown field is written `oxm(CLASS:CODE)=0xBYTES`. With a mask, a slash divides the bytes in the middle.

const MAX_BYTES = 255;

export function formatUnknownField({ oxmClass, code, hasMask, data }: UnknownField): [name: string, value: string] {
  const half = data.length >> 1;
  const parts = hasMask ? [data.subarray(0, half), data.subarray(half)] : [data];
  return [`oxm(${oxmClass}:${code})`, parts.map((part) => `0x${part.toString('hex')}`).join('/')];
}

export function parseUnknownField(name: Span, value: Span): UnknownField {
  const [oxmClass, code] = /^oxm\(.*\)$/.test(name.text) ? name.slice(4, name.text.length - 1).cut(':') : [];
  if (!oxmClass || !code) return name.expected('oxm(CLASS:CODE)');
  const parts = value.cut('/').filter((part) => part !== undefined);
  const data = Buffer.concat(
    parts.map((part) => (part.text.startsWith('0x') ? hexBytes(part.slice(2)) : part.expected('0x'))),
  );
  if (data.length > MAX_BYTES) value.expected(`at most ${MAX_BYTES} bytes`);
  return { field: 'unknown', oxmClass: uint16(oxmClass), code: inRange(code, 0, 127), hasMask: parts.length > 1, data };
}
