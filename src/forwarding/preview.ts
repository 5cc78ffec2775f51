import type { Commit } from '../broker/commit/commit.js';
import type { Cluster } from '../cluster/cluster.js';
import { type DataObject, listOf } from '../yang/data/data.js';
import { type DataPath, formatPath } from '../yang/data/path.js';
import type { EntryWrite } from './admission.js';
import type { ForwardingManager } from './manager.js';
import { blockedEntries, type Fate, fateReader, type Standpoint } from './plan/entry-status.js';
import { type ForeignRule, leftOutRules } from './plan/foreign.js';
import { allKeys, type Change, changesOf, plan } from './plan/plan.js';
import { optionsInTheWay } from './plan/unbundled.js';
import { formatRule, type Rule } from './rules/rule.js';
import { Intent } from './state/desired.js';
import { type Entry, entryIn, entryPath, nodeChanges, nodePath } from './state/entry.js';
import { Holdings } from './state/installed.js';
import { LedgerRules, ledgerOf } from './state/ledger.js';
import { OPTION_IN_USE_FIX, readHoldings, type WriterContext } from './sync/context.js';

/** What would happen to a switch, while nothing does. */
export interface Forecast {
  readonly changes: readonly Change[];
  readonly blocked: readonly Fate[];
}

export interface CommitForecast extends Forecast {
  readonly flowsBefore: number;
  readonly flowsRemoved: number;
  /** What stays on the switch, although config does not hold it. */
  readonly leftOut: readonly ForeignRule[];
}

/** A commit changes tunnel options before the bundle, while the old flows still use them. */
function optionsInUse(changes: readonly Change[], { rules }: Holdings, intent: Intent): Fate[] {
  const isUsed = (key: string): boolean =>
    [...rules.values()].some(({ kind, needs }) => kind === 'flow' && needs.includes(key));
  const entries = optionsInTheWay(changes, rules, intent).flatMap(({ key, entry }) =>
    entry && isUsed(key) ? entry : [],
  );
  return [...new Set(entries)].map((entry) => ({ entry, state: 'failed', reason: OPTION_IN_USE_FIX }));
}

/** Reads the switch, and compares it with what a commit would leave on it. */
export async function forecastCommit(context: WriterContext, hasWindow: boolean): Promise<CommitForecast> {
  const holdings = await readHoldings(context, 'upgrade');
  const situation = { intent: context.intent, holdings, refusals: context.refusals, keepsPrevious: false };
  const next = plan(situation, allKeys(situation));
  const flowsBefore = [...holdings.rules.values()].filter(
    ({ kind, key }) => kind === 'flow' && !holdings.isSpared(key),
  ).length;
  return {
    changes: changesOf(next),
    blocked: [
      ...blockedEntries(situation),
      ...(hasWindow ? optionsInUse(next.unbundled, holdings, context.intent) : []),
    ],
    leftOut: leftOutRules(context.intent, holdings),
    flowsBefore,
    flowsRemoved: next.oldFlows.length,
  };
}

/** Without a switch to look at, assume that it holds what config asked of it so far. */
export function assumedStandpoint(intent: Intent): Standpoint {
  const situation = { intent, holdings: new Holdings(), refusals: new Map(), keepsPrevious: true };
  for (const { key, rule } of changesOf(plan(situation, allKeys(situation)))) situation.holdings.record(key, rule);
  return { ...situation, reached: 'installed', whyPending: '', isInFlight: () => false };
}

/** What a rehearsed commit has for one switch. */
interface Proposal {
  readonly written: readonly EntryWrite[];
  readonly ledger: DataObject;
}

/** Tries the writes on the node's own intent and takes them back, all in one turn, so the cost is that of the writes. */
function forecastWrites(manager: ForwardingManager, nodeId: string, { written: compiled, ledger }: Proposal): Forecast {
  const node = manager.nodes.get(nodeId);
  const version = node?.version ?? manager.policy.version;
  const written = compiled.map(({ id, entry }) => ({ id, entry: entry && entryIn(nodeId, entry, version) }));
  const intent = node?.intent ?? new Intent();
  const known =
    node && (node.writer?.direct || node.writer?.window) ? manager.standpoint(node) : assumedStandpoint(intent);
  const standpoint = { ...known, refusals: new Map(known.refusals) };
  const { retired } = intent;
  const replaced = written.map(({ id, entry }) => ({ id, entry: intent.set(id, entry) }));
  try {
    intent.retired = new LedgerRules('retired', ledger, nodeId);
    for (const { id } of written) standpoint.refusals.delete(id);
    const keys = new Set([...written, ...replaced].flatMap(({ entry }) => entry?.rules.map(({ key }) => key) ?? []));
    const changes = changesOf(plan(standpoint, keys));
    const affected = new Set<Entry | undefined>([
      ...written.map(({ entry }) => entry),
      ...[...keys].map((key) => intent.winner(key)),
    ]);
    const fates = [...affected].filter((entry) => entry !== undefined).map(fateReader(standpoint));
    return {
      changes,
      blocked: fates.filter(({ state }) => state === 'failed' || state === 'waiting' || state === 'shadowed'),
    };
  } finally {
    intent.retired = retired;
    for (const { id, entry } of replaced) intent.set(id, entry);
  }
}

export function fateData(node: DataPath, { entry, state, reason }: Fate): DataObject {
  return { path: formatPath(entryPath(node, entry.id)), state, reason };
}

/** A forecast in the shape of grouping `plan` of module `flowkeeper`. */
export function forecastData(node: DataPath, { changes, blocked }: Forecast, limit?: number): DataObject {
  const actionOf = ({ rule, previous }: Change): string => (rule ? (previous ? 'change' : 'add') : 'remove');
  const items = changes.slice(0, limit).map(({ kind, rule, previous, entry }, index) => ({
    order: index + 1,
    action: actionOf(changes[index] as Change),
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
      blocked.slice(0, limit).map((fate) => fateData(node, fate)),
    ),
  };
}

/** What a rehearsed commit would send to each switch, as a document with the container `flowkeeper:plan`. */
export function planner(manager: ForwardingManager, cluster: Cluster): (commit: Commit) => Promise<DataObject> {
  const planAtOwner = cluster.atOwner(
    'plan',
    async (id, proposal: Proposal) => ({
      id,
      ...forecastData(nodePath(manager.broker.schema, id), forecastWrites(manager, id, proposal)),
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
