import type { ModelData } from '../../model/data.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { Target } from '../mapping/compile/target.js';
import { type EntrySource, entryChanges } from './changes.js';
import { compileEntry, type Entry } from './entry.js';

/** Compiles all of a switch's config, one entry at a time, so that the caller can pause between them. */
export function* compiledEntries(
  nodeId: string,
  node: ModelData | undefined,
  target: Target,
  ports?: SwitchPorts,
): Generator<Entry> {
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node }))
    yield compileEntry(nodeId, id, after as EntrySource, target, ports);
}
