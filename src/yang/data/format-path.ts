import { type DataPath, type PathStep, qualifiedName } from '../schema.js';
import type { LeafValue } from './data.js';

const UNRESERVED = /^[\w.:-]*$/;

export function formatKey(key: LeafValue): string {
  const text = String(key);
  return UNRESERVED.test(text) ? text : encodeURIComponent(text).replaceAll('%3A', ':');
}

/** Stored records are keyed by this spelling, so it must never change. */
export function formatStep({ node, keys }: PathStep, above: PathStep | undefined): string {
  const name = qualifiedName(node, above?.node.module);
  return keys ? `/${name}=${keys.map(formatKey).join(',')}` : `/${name}`;
}

export function formatPath(path: DataPath): string {
  return path.map((step, depth) => formatStep(step, path[depth - 1])).join('') || '/';
}
