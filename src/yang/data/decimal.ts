import { type Bounds, describeBounds, inBounds, type LeafType, Mismatch } from '../types.js';
import type { LeafValue } from './data.js';

const DECIMAL = /^([+-]?)(\d{1,40})(?:\.(\d{1,40}))?$/;
const FULL_RANGE: Bounds = [[-(2n ** 63n), 2n ** 63n - 1n]];

/** Parses a decimal number as a multiple of its smallest step. Returns undefined if it has too many digits. */
export function parseDecimal(text: string, digits: number): bigint | undefined {
  const [, sign, whole, written = ''] = DECIMAL.exec(text) ?? [];
  const fraction = written.replace(/0+$/, '');
  if (whole === undefined || fraction.length > digits) return undefined;
  return BigInt(`${sign}${whole}${fraction.padEnd(digits, '0')}`);
}

/** Returns the canonical form: at least one digit on each side of the point, and no other needless zero. */
function formatDecimal(steps: bigint, digits: number): string {
  const text = String(steps < 0n ? -steps : steps).padStart(digits + 1, '0');
  return `${steps < 0n ? '-' : ''}${text.slice(0, -digits)}.${text.slice(-digits).replace(/0+$/, '') || '0'}`;
}

export function describeDecimals(bounds: Bounds, digits: number): string {
  return `a number from ${describeBounds(bounds, (bound) => formatDecimal(bound, digits))}`;
}

/** Values are strings in the canonical form. */
export function decimalType(digits: number): LeafType {
  const mismatch = new Mismatch(
    `${describeDecimals(FULL_RANGE, digits)}, with at most ${digits} digits after the point`,
  );
  return {
    base: 'decimal64',
    fractionDigits: digits,
    bounds: FULL_RANGE,
    parse(text: string): LeafValue | Mismatch {
      const steps = parseDecimal(text.trim(), digits);
      return steps !== undefined && inBounds(steps, FULL_RANGE) ? formatDecimal(steps, digits) : mismatch;
    },
  };
}
