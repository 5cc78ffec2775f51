import { itemsIn, listOf, type ModelData } from '../../model/data.js';
import { type DataPath, formatPath } from '../../yang/data/path.js';
import { boundedList } from '../../yang/heap.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { type Warning, warningsOf } from '../plan/warnings.js';
import type { Entry } from '../state/entry.js';
import { entryPath } from '../state/entry-id.js';

/**
 * Counts all warnings, but builds the text of only the first `limit`. There can be one for every entry, when a whole
 * pipeline uses ports that do not exist yet.
 */
export class WarningList {
  count: number = 0;
  readonly listed: Warning[] = [];

  constructor(private readonly limit: number = Number.POSITIVE_INFINITY) {}

  add(warnings: readonly Warning[]): this {
    for (const warning of warnings) if (this.count++ < this.limit) this.listed.push(warning);
    return this;
  }

  addOf(entries: Iterable<Entry>, ports: SwitchPorts | undefined): this {
    const isLacking = (port: number): boolean => ports?.has(port) === false;
    for (const entry of entries) {
      const count = entry.notes.warnings.length + Number(entry.notes.ports.some(isLacking));
      if (count > 0 && this.count < this.limit) this.add(warningsOf(entry, ports));
      else this.count += count;
    }
    return this;
  }

  /** Returns grouping `warnings` of module `flowkeeper`. `earlier` is the data of a list that this one continues. */
  data(node: DataPath, earlier: ModelData = {}): ModelData {
    const first = itemsIn(earlier, 'warning');
    const items = boundedList(this.listed.slice(0, Math.max(0, this.limit - first.length)), ({ id, text }, index) => ({
      order: first.length + index + 1,
      path: formatPath(entryPath(node, id)),
      text,
    }));
    return {
      warnings: Number(earlier.warnings ?? 0) + this.count || undefined,
      warning: listOf('order', [...first, ...items]),
    };
  }
}
