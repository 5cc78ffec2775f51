import { ILLEGAL_CHARACTER } from '../types.js';

const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\r': '&#13;',
};
const NEEDS_ESCAPE = new RegExp(`[&<>"\\r]|${ILLEGAL_CHARACTER.source}`, 'gu');

export function escapeXml(text: string): string {
  return text.replace(NEEDS_ESCAPE, (character) => ENTITIES[character] ?? '\ufffd');
}
