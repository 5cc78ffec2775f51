import { compilePattern } from '../pattern.js';
import { bitNames, qualifyIdentity } from '../types.js';
import type { Instance } from './instance.js';
import type { Names } from './syntax.js';
import { leafText, type Scalar, toBoolean, toNumber, toText, typeOf, type Value } from './values.js';

interface FunctionCall {
  /** The first argument of a function that takes nodes. */
  readonly nodes: readonly Instance[];
  /** The other arguments. A node set is converted to its string value, or to a boolean if the function has `tests`. */
  readonly scalars: readonly Scalar[];
  readonly position: number;
  readonly size: number;
  readonly current: Instance;
  readonly names: Names;
}

export interface XPathFunction {
  readonly least: number;
  readonly most: number;
  readonly takesNodes?: boolean;
  /** Set if the function asks only which nodes exist, and not what they hold. */
  readonly tests?: boolean;
  /** Absent for functions that walk the tree, which the evaluator implements. */
  readonly apply?: (call: FunctionCall) => Value;
}

const constant = (apply: (call: FunctionCall) => Value): XPathFunction => ({ least: 0, most: 0, apply });

function onTexts(least: number, most: number, apply: (...texts: string[]) => Value): XPathFunction {
  return { least, most, apply: ({ scalars }) => apply(...scalars.map(toText)) };
}

function onNumber(least: number, apply: (value: number) => number): XPathFunction {
  return { least, most: 1, apply: ({ scalars: [value = ''] }) => apply(toNumber(value)) };
}

function onTruth(wanted: boolean): XPathFunction {
  return { least: 1, most: 1, tests: true, apply: ({ scalars: [value = ''] }) => toBoolean(value) === wanted };
}

function onName(apply: (node: NonNullable<Instance['node']>) => string): XPathFunction {
  const name = ({ nodes: [first] }: FunctionCall): string => (first?.node ? apply(first.node) : '');
  return { least: 0, most: 1, takesNodes: true, tests: true, apply: name };
}

function onNodes(count: number, apply: (call: FunctionCall) => Value): XPathFunction {
  return { least: count, most: count, takesNodes: true, apply };
}

function derivedFrom(orSelf: boolean): XPathFunction {
  return onNodes(2, ({ nodes, scalars: [name = ''], names }) => {
    const base = qualifyIdentity(toText(name), names.resolve);
    return nodes.some(
      (node) =>
        typeOf(node)?.base === 'identityref' &&
        ((orSelf && node.value === base) || names.ancestry.get(leafText(node))?.has(base)),
    );
  });
}

function substring({ scalars: [text = '', start = 0, length] }: FunctionCall): string {
  const first = Math.round(toNumber(start));
  const end = length === undefined ? Number.POSITIVE_INFINITY : first + Math.round(toNumber(length));
  return [...toText(text)].filter((_, index) => index + 1 >= first && index + 1 < end).join('');
}

function translate(text: string, from: string, to: string): string {
  const [sources, targets] = [[...from], [...to]];
  return Array.from(text, (each) => (sources.includes(each) ? (targets[sources.indexOf(each)] ?? '') : each)).join('');
}

function reMatch(text: string, pattern: string): boolean {
  try {
    return compilePattern(pattern).test(text);
  } catch {
    // A literal pattern was checked at load time. A malformed pattern from the data matches nothing.
    return false;
  }
}

/** The core library of XPath 1.0, and the functions of RFC 7950 section 10. */
export const FUNCTIONS: ReadonlyMap<string, XPathFunction> = new Map(
  Object.entries<XPathFunction>({
    true: constant(() => true),
    false: constant(() => false),
    last: constant(({ size }) => size),
    position: constant(({ position }) => position),
    current: constant(({ current }) => [current]),
    boolean: onTruth(true),
    not: onTruth(false),
    count: { least: 1, most: 1, takesNodes: true, tests: true },
    'local-name': onName((node) => node.name),
    name: onName((node) => `${node.module.name}:${node.name}`),
    'namespace-uri': onName((node) => node.module.namespace),
    // YANG data has no attributes, so no node has an id or a language.
    id: onTexts(1, 1, () => []),
    lang: onTexts(1, 1, () => false),
    string: onTexts(0, 1, (text) => text),
    concat: onTexts(2, Number.POSITIVE_INFINITY, (...texts) => texts.join('')),
    'starts-with': onTexts(2, 2, (text, part) => text.startsWith(part)),
    contains: onTexts(2, 2, (text, part) => text.includes(part)),
    'substring-before': onTexts(2, 2, (text, part) => text.slice(0, Math.max(text.indexOf(part), 0))),
    'substring-after': onTexts(2, 2, (text, part) =>
      text.includes(part) ? text.slice(text.indexOf(part) + part.length) : '',
    ),
    substring: { least: 2, most: 3, apply: substring },
    'string-length': onTexts(0, 1, (text) => [...text].length),
    'normalize-space': onTexts(0, 1, (text) => text.replace(/[ \t\r\n]+/g, ' ').replace(/^ | $/g, '')),
    translate: onTexts(3, 3, translate),
    number: onNumber(0, (value) => value),
    floor: onNumber(1, Math.floor),
    ceiling: onNumber(1, Math.ceil),
    round: onNumber(1, Math.round),
    sum: { least: 1, most: 1, takesNodes: true },
    deref: { least: 1, most: 1, takesNodes: true },
    're-match': onTexts(2, 2, reMatch),
    'derived-from': derivedFrom(false),
    'derived-from-or-self': derivedFrom(true),
    'enum-value': onNodes(1, ({ nodes: [first] }) => typeOf(first)?.values?.get(String(first?.value)) ?? Number.NaN),
    'bit-is-set': onNodes(
      2,
      ({ nodes: [first], scalars: [bit = ''] }) =>
        typeOf(first)?.base === 'bits' && bitNames(String(first?.value)).includes(toText(bit)),
    ),
  }),
);
