import { quote, suggestion } from '../common/text.js';
import type { Statement } from './compiler/statements.js';
import type { LeafValue } from './data/data.js';
import type { PrefixResolver } from './prefixes.js';
import type { XPath } from './xpath/syntax.js';

export interface LeafType {
  /** The built-in type that this one derives from. */
  readonly base: string;
  /** An enumeration's values, the names of bits, or an identityref's `module:identity` values. */
  readonly names?: readonly string[];
  /** A union's types. */
  readonly members?: readonly LeafType[];
  /** The number of each name of an enumeration. */
  readonly values?: ReadonlyMap<string, number>;
  /** The allowed range or length. A decimal64 counts in its smallest step. */
  readonly bounds?: Bounds;
  readonly fractionDigits?: number;
  /** A leafref's path. The type's other members are its target's. */
  readonly leafref?: XPath;
  /** A leafref's `path` statement, until the compiler has resolved the target. */
  readonly pendingPath?: Statement;
  /** Whether a value must refer to an existing node. */
  readonly requireInstance?: boolean;
  /** Returns the value of a text, or a `Mismatch`. */
  parse(text: string, resolve?: PrefixResolver): LeafValue | Mismatch;
}

export class Mismatch {
  constructor(
    readonly expected: string,
    /** The module's own `error-message`, which replaces the default. */
    readonly message?: string,
    readonly appTag?: string,
  ) {}

  describe(text: string): string {
    return this.message ?? `${quote(text)} is not valid: expected ${this.expected}`;
  }
}

export type Bounds = readonly (readonly [bigint, bigint])[];

export function inBounds(value: number | bigint, bounds: Bounds): boolean {
  return bounds.some(([min, max]) => value >= min && value <= max);
}

export function describeBounds(bounds: Bounds, show: (bound: bigint) => string = String): string {
  return bounds.map(([min, max]) => (min === max ? show(min) : `${show(min)} to ${show(max)}`)).join(' or ');
}

const SHORT_DECIMAL = /^(?:0|[1-9]\d{0,14})$/;
const INTEGER = /^([+-]?)(?:0[xX]0*([\da-fA-F]{1,20})|0+([0-7]{0,24})|([1-9]\d{0,24}))$/;

/** Parses decimal, `0x` hexadecimal, or octal with a leading zero. */
export function parseInteger(text: string): number | bigint | undefined {
  if (SHORT_DECIMAL.test(text)) return Number(text);
  const [found, sign, hexadecimal, octal, decimal] = INTEGER.exec(text.trim()) ?? [];
  if (found === undefined) return undefined;
  const magnitude = BigInt(decimal ?? (hexadecimal === undefined ? `0o0${octal}` : `0x${hexadecimal}`));
  return sign === '-' ? -magnitude : magnitude;
}

/** Values of 64-bit types are bigints, and those of narrower ones are numbers. */
export function integerType(base: string, bounds: Bounds): LeafType {
  const mismatch = new Mismatch(`an integer from ${describeBounds(bounds)}`);
  const wide = base.endsWith('64');
  return {
    base,
    bounds,
    parse(text: string): LeafValue | Mismatch {
      const value = parseInteger(text);
      if (value === undefined || !inBounds(value, bounds)) return mismatch;
      return wide ? BigInt(value) : Number(value);
    },
  };
}

/** Narrows a type to the values that pass a test. */
export function restricted(type: LeafType, mismatch: Mismatch, test: (value: LeafValue) => boolean): LeafType {
  return {
    ...type,
    parse(text: string, resolve?: PrefixResolver): LeafValue | Mismatch {
      const value = type.parse(text, resolve);
      return value instanceof Mismatch || test(value) ? value : mismatch;
    },
  };
}

/** A string type with its own syntax, which ignores surrounding blanks. */
export function tokenType(expected: string, test: (text: string) => boolean): LeafType {
  const mismatch = new Mismatch(expected);
  return { base: 'string', parse: (text) => (test(text.trim()) ? text.trim() : mismatch) };
}

/** Characters that neither a YANG string nor an XML document can hold. */
export const ILLEGAL_CHARACTER = /[^\t\n\r\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;

export const STRING: LeafType = {
  base: 'string',
  parse: (text) => (ILLEGAL_CHARACTER.test(text) ? new Mismatch('text without control characters') : text),
};

export const BOOLEAN: LeafType = {
  base: 'boolean',
  parse(text: string): LeafValue | Mismatch {
    const word = text.trim().toLowerCase();
    return word === 'true' || (word === 'false' ? false : new Mismatch('true or false'));
  },
};

const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;

/** Values are base64 without blanks. */
export const BINARY: LeafType = {
  base: 'binary',
  parse(text: string): LeafValue | Mismatch {
    const compact = text.replace(/\s/g, '');
    return compact.length % 4 === 0 && BASE64.test(compact) ? compact : new Mismatch('base64');
  },
};

/** The value of a leaf of this type is `true`. */
export const EMPTY: LeafType = {
  base: 'empty',
  parse: (text) => text.trim() === '' || new Mismatch('no value: [null] in JSON'),
};

/**
 * The anydata type of the protocols' own messages, and of anything else outside stored config. Its value is its content
 * as text, in the encoding of the enclosing document.
 */
export const ANYDATA: LeafType = { base: 'anydata', parse: (text) => text };

function oneOf(word: string, names: readonly string[], lead: string = 'one of'): Mismatch {
  return new Mismatch(`${lead} ${names.join(', ')}${suggestion(word, names)}`);
}

export function enumerationType(values: ReadonlyMap<string, number>): LeafType {
  const names = [...values.keys()];
  return {
    base: 'enumeration',
    values,
    names,
    parse: (text) => names.find((name) => name === text.trim()) ?? oneOf(text, names),
  };
}

export function bitNames(value: string): string[] {
  return value.split(/\s+/).filter(Boolean);
}

export function bitsType(names: readonly string[]): LeafType {
  return {
    base: 'bits',
    names,
    parse(text: string): LeafValue | Mismatch {
      const set = new Set(bitNames(text));
      const unknown = [...set].find((name) => !names.includes(name));
      return unknown === undefined ? [...set].join(' ') : oneOf(unknown, names, 'space-separated names out of');
    },
  };
}

export function unionType(members: readonly LeafType[]): LeafType {
  return {
    base: 'union',
    members,
    parse(text: string, resolve?: PrefixResolver): LeafValue | Mismatch {
      const expected: string[] = [];
      for (const member of members) {
        const value = member.parse(text, resolve);
        if (!(value instanceof Mismatch)) return value;
        expected.push(value.expected);
      }
      return new Mismatch(expected.join(', or '));
    },
  };
}

/** Returns the types that a value may have: the members of a union, however nested, or else the type itself. */
export function alternativesOf(type: LeafType): readonly LeafType[] {
  return type.members && !type.leafref ? type.members.flatMap(alternativesOf) : [type];
}

export function holds(type: LeafType, value: LeafValue): boolean {
  return type.parse(String(value)) === value || (value === true && admitsEmpty(type));
}

export function admitsEmpty(type: LeafType): boolean {
  return type.base === 'empty' || (type.members?.some(admitsEmpty) ?? false);
}

/** Returns the member of a union that a value belongs to. Any other type is returned as it is. */
export function memberHolding(type: LeafType, value: LeafValue): LeafType {
  const member = type.members?.find((each) => holds(each, value));
  if (!member) return type;
  return type.leafref ? { ...memberHolding(member, value), leafref: type.leafref } : memberHolding(member, value);
}

export function qualifyIdentity(text: string, resolve?: PrefixResolver): string {
  const colon = text.indexOf(':');
  const prefix = text.slice(0, Math.max(colon, 0));
  return `${resolve?.(prefix) ?? prefix}:${text.slice(colon + 1)}`;
}

/** Values are `module:identity`. A bare name is accepted if only one identity has it. */
export function identityrefType(identities: readonly string[]): LeafType {
  return {
    base: 'identityref',
    names: identities,
    parse(text: string, resolve?: PrefixResolver): LeafValue | Mismatch {
      const word = text.trim();
      const wanted = qualifyIdentity(word, resolve);
      if (identities.includes(wanted)) return wanted;
      const [only, other] = word.includes(':') ? [] : identities.filter((identity) => identity.endsWith(`:${word}`));
      return only !== undefined && other === undefined ? only : oneOf(word, identities);
    },
  };
}
