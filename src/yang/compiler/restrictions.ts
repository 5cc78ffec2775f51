import type { LeafValue } from '../data/data.js';
import { describeDecimals, parseDecimal } from '../data/decimal.js';
import { compilePattern } from '../pattern.js';
import { type Bounds, describeBounds, inBounds, type LeafType, Mismatch, restricted } from '../types.js';
import { argumentOf, errorAt, parsedAt, type Statement } from './statements.js';

const ANY_LENGTH: Bounds = [[0n, 2n ** 64n - 1n]];

function parseBounds(statement: Statement, outer: Bounds, digits: number = 0): Bounds {
  const bound = (text: string): bigint | undefined =>
    text === 'min' ? outer[0]?.[0] : text === 'max' ? outer.at(-1)?.[1] : parseDecimal(text, digits);
  let previous: bigint | undefined;
  return statement.argument.split('|').map((part) => {
    const ends = part.split('..').map((text) => bound(text.trim()));
    const [low, high] = [ends[0], ends.at(-1)];
    if (
      low === undefined ||
      high === undefined ||
      ends.length > 2 ||
      !outer.some(([min, max]) => low >= min && high <= max)
    )
      throw errorAt(statement, `"${part.trim()}" is not a bound within those of the type that it restricts`);
    if (low > high || (previous !== undefined && low <= previous))
      throw errorAt(statement, `the bounds "${statement.argument}" must ascend`);
    previous = high;
    return [low, high];
  });
}

/** Applies a range, length or pattern. In a shipped module, an `error-message` is worded to follow "expected". */
export function restrict(type: LeafType, restriction: Statement, isShipped: boolean): LeafType {
  const { keyword, argument } = restriction;
  const narrow = (expected: string, test: (value: LeafValue) => boolean, bounds = type.bounds): LeafType => {
    const [message, appTag] = [argumentOf(restriction, 'error-message'), argumentOf(restriction, 'error-app-tag')];
    const mismatch = isShipped ? new Mismatch(message ?? expected) : new Mismatch(expected, message, appTag);
    return restricted({ ...type, bounds }, mismatch, test);
  };
  const { base, fractionDigits: digits } = type;
  if (keyword === 'range' && type.bounds && digits !== undefined) {
    const bounds = parseBounds(restriction, type.bounds, digits);
    const test = (value: LeafValue): boolean => inBounds(parseDecimal(String(value), digits) as bigint, bounds);
    return narrow(describeDecimals(bounds, digits), test, bounds);
  }
  if (keyword === 'range' && type.bounds && /int\d/.test(base)) {
    const bounds = parseBounds(restriction, type.bounds);
    const test = (value: LeafValue): boolean => inBounds(value as number | bigint, bounds);
    return narrow(`an integer from ${describeBounds(bounds)}`, test, bounds);
  }
  if (keyword === 'length' && (base === 'string' || base === 'binary')) {
    const bounds = parseBounds(restriction, type.bounds ?? ANY_LENGTH);
    const length = (text: string): number => (base === 'string' ? [...text].length : Buffer.byteLength(text, 'base64'));
    const expected = `${describeBounds(bounds)} ${base === 'string' ? 'characters' : 'bytes'}`;
    return narrow(expected, (value) => inBounds(length(String(value)), bounds), bounds);
  }
  if (keyword === 'pattern' && base === 'string') {
    const pattern = parsedAt(restriction, compilePattern);
    const isInverted = argumentOf(restriction, 'modifier') !== undefined;
    const expected = `text that ${isInverted ? 'does not match' : 'matches'} ${argument}`;
    return narrow(expected, (value) => pattern.test(String(value)) !== isInverted);
  }
  throw errorAt(restriction, `"${keyword}" cannot restrict this ${base}`);
}
