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

/** An absent member matches anything. */
export interface NameTest {
  readonly modules?: readonly string[];
  readonly name?: string;
}

export interface LocationStep {
  readonly axis: Axis;
  /** Undefined for `node()`, the only test that matches the root. */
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

/** The meaning of the names in an expression, at the place where it was written. */
export interface Names {
  /** The empty prefix means the module that contains the expression. */
  readonly resolve: PrefixResolver;
  /** The modules in which an unprefixed node name is looked up. */
  readonly localModules: readonly string[];
  /** The modules that the containing module imports. */
  readonly imported?: readonly string[];
  /** Maps each `module:identity` to all identities that it derives from. */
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
