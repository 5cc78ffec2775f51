import { DataError } from '../errors.js';
import { findChild } from '../lookup.js';
import type { PrefixResolver } from '../prefixes.js';
import { type DataNode, type Module, qualifiedName, type Schema } from '../schema.js';
import { type LeafType, Mismatch } from '../types.js';
import type { LeafValue } from './data.js';
import { type DataPath, keyLeaves, type PathStep, parentAt, parseKeys } from './path.js';

const STEP = /\/(?:([\w.-]+):)?([\w.-]+)/y;
const PREDICATE = /\s*\[\s*(?:[\w.-]+:)?([\w.-]+)\s*=\s*(?:'([^']*)'|"([^"]*)")\s*\]/y;

/** Parses a node's keys from the predicates at an offset, and also returns the offset after them. */
function keysAt(node: DataNode, text: string, start: number, resolve?: PrefixResolver): [PathStep, number] {
  const predicates = new Map<string | undefined, string | undefined>();
  let offset = start;
  PREDICATE.lastIndex = start;
  for (let found = PREDICATE.exec(text); found; found = PREDICATE.exec(text)) {
    predicates.set(found[1], found[2] ?? found[3]);
    offset = PREDICATE.lastIndex;
  }
  const texts = keyLeaves(node).flatMap((leaf) => predicates.get(leaf === node ? '.' : leaf.name) ?? []);
  if (texts.length !== predicates.size) throw new DataError('invalid-value', `"${node.name}" has no such key`);
  return [texts.length > 0 ? { node, keys: parseKeys(node, texts, resolve) } : { node }, offset];
}

/** Parses `[key='value']`, once for each key of a list. */
export function parseKeyPredicates(node: DataNode, text: string, resolve?: PrefixResolver): PathStep {
  const [step, end] = keysAt(node, text, 0, resolve);
  if (step.keys && end === text.trimEnd().length) return step;
  throw new DataError('invalid-value', `expected the keys of "${node.name}", as in [name='value']`);
}

/** Parses `/module:top/list[key='value']`, with a prefix on every step or only where the module changes. */
export function parseInstanceIdentifier(schema: Schema, text: string, resolve?: PrefixResolver): DataPath {
  const path: PathStep[] = [];
  let offset = 0;
  do {
    STEP.lastIndex = offset;
    const [, prefix, name] = STEP.exec(text) ?? [];
    if (name === undefined) throw new DataError('invalid-value', `no step at character ${offset + 1}`);
    const module = prefix === undefined ? undefined : schema.modules.get(resolve?.(prefix) ?? prefix);
    const [step, end] = keysAt(findChild(parentAt(schema, path), name, module), text, STEP.lastIndex, resolve);
    path.push(step);
    offset = end;
  } while (offset < text.length);
  return path;
}

function format(path: DataPath, nameOf: (node: DataNode, parentModule: Module | undefined) => string): string {
  const steps = path.map(({ node, keys = [] }, depth) => {
    const leaves = keyLeaves(node);
    const predicates = keys.map((key, index) => {
      const mark = String(key).includes("'") ? '"' : "'";
      return `[${node.kind === 'list' ? nameOf(leaves[index] as DataNode, node.module) : '.'}=${mark}${key}${mark}]`;
    });
    return `/${nameOf(node, path[depth - 1]?.node.module)}${predicates.join('')}`;
  });
  return steps.join('') || '/';
}

/** Formats a path as RFC 7951 does. */
export function formatInstanceIdentifier(path: DataPath): string {
  return format(path, qualifiedName);
}

/**
 * Formats a path with a module name on every step, as in legacy JSON and in XML, where the caller declares the
 * prefixes.
 */
export function formatQualifiedIdentifier(path: DataPath): string {
  return format(path, (node) => qualifiedName(node, undefined));
}

/** Values are in the form of RFC 7951. */
export function instanceIdentifierType(schema: Schema): LeafType {
  return {
    requireInstance: true,
    base: 'instance-identifier',
    parse(text: string, resolve?: PrefixResolver): LeafValue | Mismatch {
      try {
        return formatInstanceIdentifier(parseInstanceIdentifier(schema, text.trim(), resolve));
      } catch (error) {
        if (error instanceof DataError)
          return new Mismatch(`a path such as /module:top/list[key='value'] (${error.message})`);
        throw error;
      }
    },
  };
}
