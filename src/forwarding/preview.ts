import type { Commit } from '../broker/commit/commit.js';
import type { Cluster } from '../cluster/cluster.js';
import { type DataObject, listOf } from '../yang/data/data.js';
import { type DataPath, formatPath } from '../yang/data/path.js';
import type { EntryWrite } from './admission.js';
import type { ForwardingManager } from './manager.js';
import { blockedEntries, type EntryStatus, entryStatusReader, type StatusInput } from './plan/entry-status.js';
import { type ForeignRule, leftOutRules } from './plan/foreign.js';
import { allKeys, changesOf, plan, type RuleChange } from './plan/plan.js';
import { formatRule, type Rule } from './rules/rule.js';
import { DesiredRules } from './state/desired.js';
import { type Entry, entryIn, entryPath, nodeChanges, nodePath } from './state/entry.js';
import { InstalledRules } from './state/installed.js';
import { LedgerRules, ledgerOf } from './state/ledger.js';
import { readInstalled, type WriterContext } from './sync/context.js';

/** What would happen to a switch, while nothing does. */
export interface Preview {
  readonly changes: readonly RuleChange[];
  readonly blocked: readonly EntryStatus[];
}

export interface CommitPreview extends Preview {
  readonly flowsBefore: number;
  readonly flowsRemoved: number;
  /** What stays on the switch, although config does not hold it. */
  readonly leftOut: readonly ForeignRule[];
}

/** Reads the switch, and compares it with what a commit would leave on it. */
export async function previewCommit(context: WriterContext): Promise<CommitPreview> {
  const installed = await readInstalled(context, 'upgrade');
  const planInput = { desired: context.desired, installed, refusals: context.refusals, keepsPrevious: false };
  const next = plan(planInput, allKeys(planInput));
  const flowsBefore = [...installed.rules.values()].filter(
    ({ kind, key }) => kind === 'flow' && !installed.isSpared(key),
  ).length;
  return {
    changes: changesOf(next),
    blocked: blockedEntries(planInput),
    leftOut: leftOutRules(context.desired, installed),
    flowsBefore,
    flowsRemoved: next.oldFlows.length,
  };
}

/** Without a switch to look at, assume that it holds what config asked of it so far. */
export function assumedStatusInput(desired: DesiredRules): StatusInput {
  const planInput = { desired, installed: new InstalledRules(), refusals: new Map(), keepsPrevious: true };
  for (const { key, rule } of changesOf(plan(planInput, allKeys(planInput)))) planInput.installed.record(key, rule);
  return { ...planInput, reached: 'installed', whyPending: '', isInFlight: () => false };
}

/** What a rehearsed commit has for one switch. */
interface Proposal {
  readonly written: readonly EntryWrite[];
  readonly ledger: DataObject;
}

/** Tries the writes on the node's own desired rules and takes them back, all in one turn, so the cost is that of the writes. */
function previewWrites(manager: ForwardingManager, nodeId: string, { written: compiled, ledger }: Proposal): Preview {
  const node = manager.nodes.get(nodeId);
  const version = node?.version ?? manager.policy.version;
  const written = compiled.map(({ id, entry }) => ({ id, entry: entry && entryIn(nodeId, entry, version) }));
  const desired = node?.desired ?? new DesiredRules();
  const known =
    node && (node.writer?.direct || node.writer?.window) ? manager.statusInput(node) : assumedStatusInput(desired);
  const statusInput = { ...known, refusals: new Map(known.refusals) };
  const { retired } = desired;
  const replaced = written.map(({ id, entry }) => ({ id, entry: desired.set(id, entry) }));
  try {
    desired.retired = new LedgerRules('retired', ledger, nodeId);
    for (const { id } of written) statusInput.refusals.delete(id);
    const keys = new Set([...written, ...replaced].flatMap(({ entry }) => entry?.rules.map(({ key }) => key) ?? []));
    const changes = changesOf(plan(statusInput, keys));
    const affected = new Set<Entry | undefined>([
      ...written.map(({ entry }) => entry),
      ...[...keys].map((key) => desired.activeEntry(key)),
    ]);
    const statuses = [...affected].filter((entry) => entry !== undefined).map(entryStatusReader(statusInput));
    return {
      changes,
      blocked: statuses.filter(({ state }) => state === 'failed' || state === 'waiting' || state === 'shadowed'),
    };
  } finally {
    desired.retired = retired;
    for (const { id, entry } of replaced) desired.set(id, entry);
  }
}

export function entryStatusData(node: DataPath, { entry, state, reason }: EntryStatus): DataObject {
  return { path: formatPath(entryPath(node, entry.id)), state, reason };
}

/** A preview in the shape of grouping `plan` of module `flowkeeper`. */
export function previewData(node: DataPath, { changes, blocked }: Preview, limit?: number): DataObject {
  const actionOf = ({ rule, previous }: RuleChange): string => (rule ? (previous ? 'change' : 'add') : 'remove');
  const items = changes.slice(0, limit).map(({ kind, rule, previous, entry }, index) => ({
    order: index + 1,
    action: actionOf(changes[index] as RuleChange),
    kind,
    path: entry && formatPath(entryPath(node, entry.id)),
    rule: formatRule((rule ?? previous) as Rule),
    previous: rule && previous && formatRule(previous),
  }));
  const count = (action: string): number => changes.filter((change) => actionOf(change) === action).length;
  return {
    added: count('add'),
    changed: count('change'),
    removed: count('remove'),
    change: listOf('order', items),
    blocked: listOf(
      'path',
      blocked.slice(0, limit).map((status) => entryStatusData(node, status)),
    ),
  };
}

/** What a rehearsed commit would send to each switch, as a document with the container `flowkeeper:plan`. */
export function planner(manager: ForwardingManager, cluster: Cluster): (commit: Commit) => Promise<DataObject> {
  const planAtOwner = cluster.atOwner(
    'plan',
    async (id, proposal: Proposal) => ({
      id,
      ...previewData(nodePath(manager.broker.schema, id), previewWrites(manager, id, proposal)),
    }),
    true,
  );
  return async ({ before, after }) => {
    const plans = nodeChanges(before, after).map((node) =>
      planAtOwner(node.nodeId, { written: manager.admission.take(node), ledger: ledgerOf(after, node.nodeId) }),
    );
    return { 'flowkeeper:plan': { node: listOf('id', await Promise.all(plans)) } };
  };
}
