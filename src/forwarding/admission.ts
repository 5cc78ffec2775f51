import type { Commit } from '../broker/commit.js';
import type { Edit } from '../broker/edit.js';
import type { Work } from '../common/work.js';
import type { DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import { MAX_FLOWS_PER_ENTRY } from './compile/flow.js';
import {
  compileEntry,
  type Entry,
  type EntryChange,
  entryChanges,
  entryName,
  entryPath,
  type NodeChange,
  nodeChanges,
  nodePath,
} from './entry.js';
import type { Intent } from './intent.js';
import { isManaged, isUpgrading, LedgerEdits, ledgerRecords } from './ledger.js';
import { type ForwardingPolicy, hasExemptions, isExempt } from './policy.js';

export interface EntryWrite {
  readonly id: string;
  /** Undefined for a deletion. */
  readonly entry: Entry | undefined;
}

function writeOf(nodeId: string, { id, after }: EntryChange): EntryWrite {
  return { id, entry: after && compileEntry(nodeId, id, after) };
}

/** The forwarding side of a config commit: refuses what no switch could accept, and adds the ledger's edits. */
export class Admission {
  /** Compiled while a commit is checked, and taken once it is durable, so that nothing is compiled twice. By node. */
  private readonly compiled: WeakMap<DataObject, { before: DataObject | undefined; writes: EntryWrite[] }> =
    new WeakMap();

  constructor(
    private readonly schema: Schema,
    private readonly policy: ForwardingPolicy,
    private readonly intentOf: (nodeId: string) => Intent | undefined,
  ) {}

  take(node: NodeChange): EntryWrite[] {
    const ready = node.after && this.compiled.get(node.after);
    if (node.after) this.compiled.delete(node.after);
    if (ready && ready.before === node.before) return ready.writes;
    return entryChanges(node).map((change) => writeOf(node.nodeId, change));
  }

  /** For a commit that another member has checked. */
  *compileAhead({ before, after }: Commit): Work<void> {
    for (const node of nodeChanges(before, after)) {
      if (!node.after) continue;
      const writes: EntryWrite[] = [];
      for (const change of entryChanges(node)) {
        writes.push(writeOf(node.nodeId, change));
        yield;
      }
      this.compiled.set(node.after, { before: node.before, writes });
    }
  }

  *check({ before, after }: Commit): Work<Edit[]> {
    const edits: Edit[] = [];
    for (const node of nodeChanges(before, after)) {
      const { nodeId } = node;
      const entries = entryChanges(node);
      const writes: EntryWrite[] = [];
      const ledger = new LedgerEdits(this.schema, nodeId);
      if (entries.length > 0 && !isManaged(after, nodeId)) edits.push(ledger.managed());
      for (const change of entries) {
        const entry = change.after && this.compile(nodeId, change.id, change.after);
        if (change.before) edits.push(...this.retirements(nodeId, ledger, change, entry));
        writes.push({ id: change.id, entry });
        yield;
      }
      if (node.after) this.compiled.set(node.after, { before: node.before, writes });
    }
    // Having committed counts for one upgrade only.
    if (isUpgrading(before) !== isUpgrading(after)) {
      for (const record of ledgerRecords(after) ?? []) {
        if (record.upgrade === 'done') edits.push(new LedgerEdits(this.schema, String(record.id)).mark(undefined));
      }
    }
    return edits;
  }

  private compile(nodeId: string, id: string, source: DataObject): Entry {
    const entry = compileEntry(nodeId, id, source);
    if (entry.problem?.invalid && this.policy.validation === 'strict') {
      throw new DataError(
        'invalid-value',
        `${entryName(id)}: ${entry.problem.reason}`,
        entryPath(nodePath(this.schema, nodeId), id),
      );
    }
    return entry;
  }

  /**
   * A dropped rule goes in the ledger when a reconnect could not otherwise tell what to do with it: when it must outlive
   * an edit that is not installed yet, or when it would be spared as foreign.
   */
  private retirements(
    nodeId: string,
    ledger: LedgerEdits,
    { id, before }: EntryChange,
    entry: Entry | undefined,
  ): Edit[] {
    const { policy } = this;
    const source = before as DataObject;
    const wasTimed = Boolean(source['idle-timeout'] || source['hard-timeout']);
    const edits = Array.from({ length: wasTimed ? MAX_FLOWS_PER_ENTRY : 0 }, (_, part) =>
      ledger.lifetime(id, part, undefined),
    );
    if (!entry && policy.foreign === 'remove' && !hasExemptions(policy)) return edits;
    const known = this.intentOf(nodeId)?.entries.get(id);
    for (const rule of (known?.source === source ? known : compileEntry(nodeId, id, source)).rules) {
      if (entry?.rules.some(({ key }) => key === rule.key)) continue;
      if (entry || policy.foreign === 'keep' || isExempt(policy, rule)) edits.push(ledger.retire(rule.key, entry?.id));
    }
    return edits;
  }
}
