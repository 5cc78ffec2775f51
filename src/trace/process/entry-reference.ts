import type { EntryId } from '../../forwarding/state/entry-id.js';

// The trace process has no schema or config, so it refers to an entry by switch and id instead of by path.

export const entryReference = (nodeId: string, id: EntryId): string => `${nodeId} ${id}`;

export function referredEntry(reference: string): { nodeId: string; id: EntryId } {
  const space = reference.indexOf(' ');
  return { nodeId: reference.slice(0, space), id: reference.slice(space + 1) as EntryId };
}
