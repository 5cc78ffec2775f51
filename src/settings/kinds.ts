import { parseDuration } from '../common/duration.js';

// The kinds of value that a setting can have, and their parsers.

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Kind<T> {
  /** The placeholder for the value in the command line's help. */
  readonly placeholder: string;
  readonly expected: string;
  /** Whether the flag may be repeated, which is the same as joining the values with commas. */
  readonly isRepeatable?: boolean;
  parse(text: string): T | undefined;
}

export const address: Kind<Address> = {
  placeholder: 'HOST:PORT',
  expected: 'HOST:PORT, such as 127.0.0.1:6653 or [::1]:6653',
  parse(text: string): Address | undefined {
    const [, bracketed, plain, port] = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
    const host = bracketed ?? plain;
    return host !== undefined && Number(port) <= 65535 ? { host, port: Number(port) } : undefined;
  },
};

export const addresses: Kind<readonly Address[]> = {
  placeholder: address.placeholder,
  expected: `${address.expected}, or several with commas`,
  parse(text: string): readonly Address[] | undefined {
    const all = text.split(',').map((part) => address.parse(part.trim()));
    return all.every((each) => each !== undefined) ? all : undefined;
  },
};

export const folder: Kind<string> = {
  placeholder: 'DIR',
  expected: "a folder's path",
  parse: (text) => text || undefined,
};

export const modules: Kind<readonly string[]> = {
  placeholder: 'MODULE',
  expected: 'modules, with commas between them',
  isRepeatable: true,
  parse: (text) => text.split(',').flatMap((part) => part.trim() || []),
};

export const applicationNames: Kind<readonly string[]> = {
  placeholder: 'NAME',
  expected: 'names of up to 128 characters without blanks, with commas between them',
  isRepeatable: true,
  parse(text: string): readonly string[] | undefined {
    const names = modules.parse(text) ?? [];
    return names.every((name) => /^\S{1,128}$/.test(name)) ? names : undefined;
  },
};

export const urls: Kind<readonly string[]> = {
  placeholder: 'URLS',
  expected: 'URLs such as http://127.0.0.1:2379, with commas between them',
  parse(text: string): readonly string[] | undefined {
    const all = (modules.parse(text) ?? []).map((url) =>
      (url.includes('://') ? url : `http://${url}`).replace(/\/$/, ''),
    );
    return all.every((url) => address.parse(url.replace(/^https?:\/\//, ''))) ? all : undefined;
  },
};

/** Any text, or none. */
export function optional(placeholder: string): Kind<string> {
  return { placeholder, expected: 'text', parse: (text) => text };
}

export function matching(placeholder: string, pattern: RegExp, expected: string): Kind<string> {
  return { placeholder, expected, parse: (text) => (pattern.test(text) ? text : undefined) };
}

const BOOLEANS: ReadonlyMap<string, boolean> = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
]);
export const boolean: Kind<boolean> = {
  placeholder: '',
  expected: 'true or false',
  parse: (text) => BOOLEANS.get(text.toLowerCase()),
};

export const count: Kind<number> = {
  placeholder: 'N',
  expected: 'a whole number above 0',
  parse: (text) => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined),
};

export const countOrZero: Kind<number> = {
  placeholder: 'N',
  expected: 'a whole number',
  parse: (text) => (text === '0' ? 0 : count.parse(text)),
};

export const percent: Kind<number> = {
  placeholder: 'N',
  expected: 'a whole number from 0 to 100',
  parse: (text) => (/^(?:[1-9]?\d|100)$/.test(text) ? Number(text) : undefined),
};

export const timeOrOff: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a time such as 500ms, 30s, 5m or 1h, or 0 for never',
  parse: parseDuration,
};
export const time: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a time above 0, such as 500ms, 30s or 5m',
  parse: (text) => parseDuration(text) || undefined,
};

export const leaseTime: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a whole number of seconds, at least 2s',
  parse: (text) => [parseDuration(text) ?? 0].find((ms) => ms >= 2000 && ms % 1000 === 0),
};

export function oneOf<const Value extends string>(...values: Value[]): Kind<Value> {
  return {
    placeholder: values.join('|'),
    expected: values.join(' or '),
    parse: (text) => values.find((value) => value === text),
  };
}

/** Parses comma-separated numbers and inclusive ranges, in decimal or hexadecimal. */
function parseRanges(text: string, max: bigint): { first: bigint; last: bigint }[] | undefined {
  const ranges = text
    .split(',')
    .filter((part) => part.trim() !== '')
    .map((part) => {
      const [, first, last = first] = /^\s*(0x[\da-f]+|\d+)\s*(?:-\s*(0x[\da-f]+|\d+)\s*)?$/i.exec(part) ?? [];
      return first === undefined || last === undefined ? undefined : { first: BigInt(first), last: BigInt(last) };
    });
  const valid = ranges.filter((range) => range !== undefined).filter(({ first, last }) => first <= last && last <= max);
  return valid.length === ranges.length ? valid : undefined;
}

export const tables: Kind<readonly number[]> = {
  placeholder: 'LIST',
  expected: 'tables and ranges from 0 to 254, such as 10,20-29',
  parse: (text) =>
    parseRanges(text, 254n)?.flatMap(({ first, last }) =>
      Array.from({ length: Number(last - first) + 1 }, (_, index) => Number(first) + index),
    ),
};

export const cookies: Kind<readonly { first: bigint; last: bigint }[]> = {
  placeholder: 'LIST',
  expected: '64-bit cookies and ranges, such as 7,0x1000-0x1fff',
  parse: (text) => parseRanges(text, 2n ** 64n - 1n),
};

/** An empty value turns the listener off. */
export const addressOrNone: Kind<Address | null> = {
  placeholder: address.placeholder,
  expected: address.expected,
  parse: (text) => (text === '' ? null : address.parse(text)),
};

const UNIT_BYTES: Readonly<Record<string, number>> = { k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

export function size(maxMebibytes: number): Kind<number> {
  return {
    placeholder: 'SIZE',
    expected: `a size such as 512KiB or 64MiB, up to ${maxMebibytes}MiB`,
    parse(text: string): number | undefined {
      const [, amount, unit = ''] = /^([1-9]\d*) ?(?:([kmg])(?:ib)?)?$/.exec(text.toLowerCase()) ?? [];
      const bytes = Number(amount) * (UNIT_BYTES[unit] ?? 1);
      return bytes <= maxMebibytes * 2 ** 20 ? bytes : undefined;
    },
  };
}
