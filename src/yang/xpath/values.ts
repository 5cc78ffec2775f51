import type { LeafValue } from '../data/data.js';
import { type LeafType, memberHolding } from '../types.js';
import type { Instance } from './instance.js';

export type Scalar = string | number | boolean;
export type Value = Scalar | readonly Instance[];

export function isNodeSet(value: Value): value is readonly Instance[] {
  return typeof value === 'object';
}

export function toBoolean(value: Value): boolean {
  return isNodeSet(value) ? value.length > 0 : Boolean(value);
}

export function toNumber(value: Scalar): number {
  return typeof value !== 'string' || /^\s*-?(?:\d+\.?\d*|\.\d+)\s*$/.test(value) ? Number(value) : Number.NaN;
}

export function toText(value: Scalar): string {
  const text = String(value);
  // XPath writes no exponent.
  return typeof value === 'number' && text.includes('e')
    ? value.toLocaleString('en-US', { useGrouping: false, maximumSignificantDigits: 17 })
    : text;
}

/** Returns the type of a leaf's value. For a union, that is the member that holds the value. */
export function typeOf(instance: Instance | undefined): LeafType | undefined {
  const node = instance?.node;
  return node && 'type' in node ? memberHolding(node.type, instance.value as LeafValue) : undefined;
}

export function leafText(leaf: Instance): string {
  return leaf.value === true && typeOf(leaf)?.base === 'empty' ? '' : String(leaf.value);
}

export function compareScalars(operator: string, left: Scalar, right: Scalar): boolean {
  if (operator === '=' || operator === '!=') {
    const kinds = [typeof left, typeof right];
    const convert = kinds.includes('boolean') ? toBoolean : kinds.includes('number') ? toNumber : toText;
    return (convert(left) === convert(right)) === (operator === '=');
  }
  const [a, b] = [toNumber(left), toNumber(right)];
  return (operator.startsWith('<') ? a < b : a > b) || (operator.endsWith('=') && a === b);
}

export const ARITHMETIC: Readonly<Record<string, (a: number, b: number) => number>> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  div: (a, b) => a / b,
  mod: (a, b) => a % b,
};
