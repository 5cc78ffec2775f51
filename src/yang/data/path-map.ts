import type { Cleanup } from '../../common/cleanup.js';
import { joinKeys } from './keyed-list.js';
import type { DataPath } from './path.js';

interface Branch<T> {
  values: readonly T[];
  children?: Map<unknown, Branch<T>>;
}

/** A list and its entry are separate levels, so that the whole list is a prefix of each entry. */
const levelsOf = (path: DataPath): unknown[] =>
  path.flatMap(({ node, keys }) => (keys ? [node, joinKeys(keys)] : [node]));

export function startsWith(path: DataPath, prefix: DataPath): boolean {
  const levels = levelsOf(path);
  return levelsOf(prefix).every((level, depth) => level === levels[depth]);
}

/** Stores values by path, and finds them by prefix in time proportional to the path's length. */
export class PathMap<T> {
  private readonly top: Branch<T> = { values: [] };

  get isEmpty(): boolean {
    return this.top.values.length === 0 && !this.top.children?.size;
  }

  /** Returns the function that removes the value again. */
  add(path: DataPath, value: T): Cleanup {
    let branch = this.top;
    for (const level of levelsOf(path)) {
      branch.children ??= new Map();
      const child = branch.children.get(level) ?? { values: [] };
      branch.children.set(level, child);
      branch = child;
    }
    branch.values = [...branch.values, value];
    return () => prune(this.top, levelsOf(path), value);
  }

  /** Returns the values at the path and at its prefixes, shortest first. */
  along(path: DataPath): T[] {
    return this.trail(levelsOf(path)).flatMap(({ values }) => values);
  }

  /** Returns the values at longer paths, each before those below it. */
  below(path: DataPath): T[] {
    const levels = levelsOf(path);
    const found: T[] = [];
    const collect = (branch: Branch<T> | undefined): void => {
      for (const child of branch?.children?.values() ?? []) {
        found.push(...child.values);
        collect(child);
      }
    };
    collect(this.trail(levels)[levels.length]);
    return found;
  }

  overlapping(path: DataPath): T[] {
    return this.isEmpty ? [] : this.along(path).concat(this.below(path));
  }

  private trail(levels: readonly unknown[]): Branch<T>[] {
    const branches = [this.top];
    for (const level of levels) {
      const child = branches.at(-1)?.children?.get(level);
      if (!child) break;
      branches.push(child);
    }
    return branches;
  }
}

function prune<T>(branch: Branch<T>, levels: readonly unknown[], value: T): void {
  if (levels.length === 0) branch.values = branch.values.filter((other) => other !== value);
  const child = branch.children?.get(levels[0]);
  if (!child) return;
  prune(child, levels.slice(1), value);
  if (child.values.length === 0 && !child.children?.size) branch.children?.delete(levels[0]);
}
