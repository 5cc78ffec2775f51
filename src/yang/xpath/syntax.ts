import type { PrefixResolver } from '../prefixes.js';

export const AXES = [
  'ancestor',
  'ancestor-or-self',
  'attribute',
  'child',
  'descendant',
  'descendant-or-self',
  'following',
  'following-sibling',
  'namespace',
  'parent',
  'preceding',
  'preceding-sibling',
  'self',
] as const;

export type Axis = (typeof AXES)[number];

/** What is left out matches anything. */
export interface NameTest {
  readonly modules?: readonly string[];
  readonly name?: string;
}

export interface LocationStep {
  readonly axis: Axis;
  /** Undefined for `node()`, which alone matches the root. */
  readonly test: NameTest | undefined;
  readonly predicates: readonly Expression[];
}

export interface PathExpression {
  readonly kind: 'path';
  readonly start: 'root' | 'context' | Expression;
  /** The predicates on `start`. */
  readonly filters: readonly Expression[];
  readonly steps: readonly LocationStep[];
}

export type Expression =
  | { readonly kind: 'literal'; readonly value: string | number }
  | { readonly kind: 'binary'; readonly operator: string; readonly left: Expression; readonly right: Expression }
  | { readonly kind: 'call'; readonly name: string; readonly operands: readonly Expression[] }
  | PathExpression;

/** What the names in an expression mean where it was written. */
export interface Names {
  /** The empty prefix stands for the module that holds the text. */
  readonly resolve: PrefixResolver;
  /** The modules in which a node name without a prefix is looked for. */
  readonly localModules: readonly string[];
  /** Those that the module which holds the text imports. */
  readonly imported?: readonly string[];
  /** From each `module:identity` to all that it derives from. */
  readonly ancestry: ReadonlyMap<string, ReadonlySet<string>>;
}

export interface XPath extends Names {
  readonly text: string;
  readonly expression: Expression;
}

export function matches(
  test: NameTest | undefined,
  node: { readonly name: string; readonly module: { readonly name: string } } | undefined,
): boolean {
  if (!test || !node) return !test;
  return (test.name ?? node.name) === node.name && (test.modules?.includes(node.module.name) ?? true);
}
