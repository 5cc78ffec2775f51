import { closest, distance } from 'fastest-levenshtein';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Quotes untrusted text for a message, cut to a readable length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}

/** Returns `; did you mean "x"?` if one of the names is close to the word, and otherwise an empty string. */
export function suggestion(word: string, names: readonly string[]): string {
  if (names.length === 0 || word.length > 80) return '';
  const name = closest(word, names);
  return distance(word, name) <= Math.max(2, word.length / 3) ? `; did you mean "${name}"?` : '';
}

/** Whether a text is valid as the name of a user, a token, a key or an owner. */
export const isPlainName = (name: string): boolean => /^\w[\w.@-]{0,63}$/.test(name);

/** What `isPlainName` accepts, for messages. */
export const PLAIN_NAME_RULE = 'up to 64 letters, digits, dots, dashes, underscores and @';

/** Joins the first few items and counts the rest. */
export function listSome(items: readonly string[], limit: number = 5): string {
  const rest = items.length - limit;
  return items.slice(0, limit).join('; ') + (rest > 0 ? `; and ${rest} more` : '');
}

/** Hides the passwords in URLs, for use in messages. */
export function withoutPasswords(text: string): string {
  return text.replace(/[^\s/,]*:[^\s/]*@/g, '…@');
}

const BEYOND_PLAIN_ASCII = /[^ -~]/;
const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/**
 * Escapes untrusted text for a terminal, so that it cannot move the cursor, fake a line or reverse the text direction.
 */
export function printable(text: string): string {
  if (!BEYOND_PLAIN_ASCII.test(text)) return text;
  return text.replace(CONTROLS, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Warns of a number whose leading zero makes it octal, and so changes its value. */
export function octalWarning(digits: string): string | undefined {
  if (digits[0] !== '0' || !/^0+[1-7][0-7]+$/.test(digits)) return undefined;
  return `${digits} is read as ${BigInt(`0o${digits}`)}, since a leading zero makes a number octal`;
}

/** Replaces the characters that a YANG string cannot hold. */
export function storable(text: string): string {
  return printable(text).replace(/[\p{Surrogate}\p{Noncharacter_Code_Point}]/gu, '\ufffd');
}

/**
 * Copies a substring. V8 keeps a longer one as a view, which holds its whole document in memory and is slow to compare.
 */
export const detached = (text: string): string => (text.length < 13 ? text : [text[0], text.slice(1)].join(''));
