// Compiles files in the client: when there is no controller, or to locate what the controller has refused.

import { applyEdits, type Edit } from '../../broker/commit/edit.js';
import { groupBy } from '../../common/collections.js';
import { runPaced } from '../../common/pausable.js';
import { resolveLines } from '../../forwarding/lines/resolve.js';
import { nodeChanges } from '../../forwarding/state/changes.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { valueAt, withValueAt } from '../../yang/data/tree.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import { desiredOf, type PresentSwitch } from '../support/present.js';
import { type Diagnostic, withoutRepeats } from './diagnostics.js';
import { type Document, type LineCounts, supersededWarning } from './document.js';

export interface ResolvedDocument {
  /** The edits for both trees and lines. */
  readonly edits: readonly Edit[];
  /** Problems in the form of the files and in their lines. */
  readonly diagnostics: readonly Diagnostic[];
  readonly counts: readonly LineCounts[];
  /** Finds the entries in trees that no switch could install. */
  invalidEntries(): Promise<Diagnostic[]>;
}

/** Also adds the lines' entries to the document's positions. */
export async function resolveDocument(
  whole: Schema,
  document: Document,
  presentOf: (nodeId: string) => Promise<PresentSwitch>,
): Promise<ResolvedDocument> {
  const schema = publicSchema(whole);
  const { positions, trees } = document;
  const counts: LineCounts[] = [];
  const diagnostics = [...document.diagnostics];
  const edits = [...document.edits];
  const bySwitch = groupBy(document.edits, ({ path }) => path[0]?.node.member === NODES && path[1]?.keys?.[0]);
  for (const { lines, prunes } of document.switches) {
    const { nodeId, text } = lines;
    const [present, path] = [await presentOf(nodeId), nodePath(schema, nodeId)];
    const own = bySwitch.get(nodeId) ?? [];
    const current = await runPaced(applyEdits(schema, withValueAt(schema.root, {}, path, present.node), own));
    const input = {
      ...present,
      text,
      prunes,
      network: document.network,
      before: present.node,
      node: valueAt(current, path) as ModelData,
    };
    const resolved = await runPaced(
      resolveLines(schema, input, (line, position, message, hasVariables) =>
        diagnostics.push({
          severity: 'error',
          message,
          at: lines.locate(line, position),
          likeness: hasVariables ? 'variables' : undefined,
        }),
      ),
    );
    for (const each of resolved.superseded) diagnostics.push(supersededWarning(lines, each));
    for (const edit of resolved.edits) edits.push(edit);
    positions.addLines(schema, lines, new Map(resolved.entries.map(({ entry, line }) => [entry.id, line])));
    counts.push(resolved.counts);
  }

  async function invalidEntries(): Promise<Diagnostic[]> {
    const errors: Diagnostic[] = [];
    for (const { nodeId, after } of nodeChanges({}, trees))
      for (const entry of desiredOf({ ...(await presentOf(nodeId)), node: after }).entries.values())
        if (entry.problem?.kind === 'invalid') errors.push(positions.errorOf(nodeId, entry));
    return errors;
  }
  return { edits, diagnostics: withoutRepeats(diagnostics), counts, invalidEntries };
}

export async function errorsOf({ diagnostics, invalidEntries }: ResolvedDocument): Promise<Diagnostic[]> {
  return [...diagnostics.filter(({ severity }) => severity === 'error'), ...(await invalidEntries())];
}
