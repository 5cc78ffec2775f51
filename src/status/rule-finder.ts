import { groupBy } from '../common/collections.js';
import { isShortOfRoom } from '../common/memory.js';
import type { Pausable } from '../common/pausable.js';
import { type ForwardingManager, portsOf, statusInputOf } from '../forwarding/manager/manager.js';
import type { ManagedNode } from '../forwarding/manager/nodes.js';
import { type EntryStatus, entryStatusReader } from '../forwarding/plan/entry-status.js';
import { warningsOf } from '../forwarding/plan/warnings.js';
import { idInKey, priorityInKey, tableInKey } from '../forwarding/rules/key.js';
import { formatRule, type Rule, type RuleKind, sameRule } from '../forwarding/rules/rule.js';
import type { DesiredRules } from '../forwarding/state/desired.js';
import type { Entry } from '../forwarding/state/entry.js';
import { withPortNames } from '../forwarding/state/entry.js';
import { nodePath, parseId, TABLE_MISS_ID } from '../forwarding/state/entry-id.js';
import { entryStatusData } from '../forwarding/writes/preview-data.js';
import type { Observer } from '../inventory/statistics/observer.js';
import type { SwitchStatistics } from '../inventory/statistics/statistics.js';
import { leafListIn, type ModelData, numberIn, stringIn } from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { searchWords } from '../model/summaries.js';
import { unknownSwitch } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { ownerReader } from '../services/tags.js';
import { sortedIndexes } from '../yang/data/key-sort.js';
import type { DataPath } from '../yang/data/path.js';
import { runBounded } from '../yang/heap.js';
import { coversAddress, soughtAddress } from './address-search.js';
import { IdleFilter } from './idle-filter.js';

/** For how many switches the sorted rules and their texts are cached, to keep typing a search fast. */
const KEPT_INDEXES = 4;

const KIND_RANKS: Readonly<Record<RuleKind, number>> = { flow: 0, group: 1, meter: 2, 'tunnel-option': 3 };

/** One rule of an entry, an entry without rules, or a foreign rule. */
interface RuleRow {
  readonly kind: RuleKind;
  readonly table: number | undefined;
  /** Sorts flows by table and descending priority, and then the other kinds by id. */
  readonly rank: number;
  /** Sorts rows of equal rank. */
  readonly id: string;
  readonly rule: Rule | undefined;
  readonly entry?: Entry;
  readonly foreignReason?: string;
}

interface Index {
  /** The desired rules that the rows were built from, and their version at that time. */
  readonly desired: DesiredRules;
  readonly version: number;
  readonly rows: readonly RuleRow[];
  /** The text of each rule, in lower case. */
  readonly texts: WeakMap<Rule, string>;
}

function rowOf(rule: Rule | undefined, entry?: Entry, foreignReason?: string): RuleRow {
  const { kind, number } = rule
    ? { kind: rule.kind, number: rule.kind === 'flow' ? tableInKey(rule.key) : idInKey(rule.key) }
    : parseId((entry as Entry).id);
  const priority = rule?.kind === 'flow' ? priorityInKey(rule.key) : 0;
  const rank = (KIND_RANKS[kind] * 2 ** 32 + number) * 2 ** 16 + (0xffff - priority);
  return { kind, table: kind === 'flow' ? number : undefined, rank, id: entry?.id ?? '', rule, entry, foreignReason };
}

function sorted(rows: readonly RuleRow[]): RuleRow[] {
  const ranks = [...groupBy(rows, ({ rank }) => rank)].sort(([a], [b]) => a - b);
  return ranks.flatMap(([, some]) => sortedIndexes(some.map(({ id }) => id)).map((index) => some[index] as RuleRow));
}

/** The switch may hold an older rule, or another entry's, under the same key. */
function isHeld(rule: Rule, status: EntryStatus | undefined, statistics: SwitchStatistics | undefined): boolean {
  return (
    status?.state === 'installed' ||
    (status?.state !== 'shadowed' && sameRule(rule, statistics?.observed.get(rule.key)))
  );
}

export function knownNode(manager: ForwardingManager, nodeId: string): ManagedNode {
  const node = manager.nodes.get(nodeId);
  if (node) return node;
  throw unknownSwitch(nodeId);
}

/** RPC `flowkeeper:find-rules`: lists a switch's flows, groups and meters with their states and counters. */
export class RuleFinder {
  private readonly indexes: Map<string, Index> = new Map();
  private readonly manager: ForwardingManager;

  constructor(
    rpcs: RpcRegistrar,
    private readonly observer: Observer,
  ) {
    const { manager } = rpcs;
    this.manager = manager;
    rpcs.atOwner(
      'flowkeeper:find-rules',
      (nodeId, input) => runBounded(this.find(knownNode(manager, nodeId), input)).finally(() => this.forgetIfShort()),
      'node-id',
      ['covers', 'warned', 'idle'],
    );
  }

  /** The search cache must not take memory that a write needs. */
  private forgetIfShort(): void {
    if (isShortOfRoom()) this.indexes.clear();
  }

  private *indexOf({ id, desired }: ManagedNode): Pausable<Index> {
    const { version } = desired;
    let index = this.indexes.get(id);
    if (index?.desired !== desired || index.version !== version) {
      const rows: RuleRow[] = [];
      for (const entry of [...desired.entries.values()]) {
        for (const rule of entry.rules.length > 0 ? entry.rules : [undefined]) rows.push(rowOf(rule, entry));
        if (rows.length % 256 === 0) yield;
      }
      index = { desired, version, rows: sorted(rows), texts: index?.texts ?? new WeakMap() };
    }
    this.indexes.delete(id);
    this.indexes.set(id, index);
    for (const oldest of [...this.indexes.keys()].slice(0, -KEPT_INDEXES)) this.indexes.delete(oldest);
    return index;
  }

  private *find(node: ManagedNode, input: ModelData): Pausable<ModelData> {
    const { rows, texts } = yield* this.indexOf(node);
    const foreign = (node.writer?.foreignRules() ?? []).map(({ rule, reason }) => rowOf(rule, undefined, reason));
    const words = searchWords(stringIn(input, 'search'));
    const addresses = leafListIn(input, 'covers').map((each) => soughtAddress(String(each)));
    const states = leafListIn(input, 'state');
    const statusOf = entryStatusReader(statusInputOf(node));
    const ownerOf = ownerReader(this.manager.broker.config.root, node.id);
    const statistics = this.observer.switches.get(node.id);
    const idle = input.idle === undefined ? undefined : new IdleFilter(String(input.idle), statistics);
    const isIdle = ({ rule, entry }: RuleRow): boolean =>
      rule?.kind === 'flow' && isHeld(rule, entry && statusOf(entry), statistics) && idle?.passes(rule.key) === true;
    const hasWords = ({ rule, entry }: RuleRow): boolean => {
      if (rule && !texts.has(rule))
        texts.set(
          rule,
          `${entry ? parseId(entry.id).flowId : ''} ${formatRule(rule)} ${entry?.notes.namedPorts.map(({ name }) => name) ?? ''}`.toLowerCase(),
        );
      const text = (rule ? texts.get(rule) : entry?.id.toLowerCase()) as string;
      return words.every((word) => text.includes(word));
    };
    const isWanted = (row: RuleRow): boolean =>
      (input.kind ?? row.kind) === row.kind &&
      (input.table ?? row.table) === row.table &&
      (input.owner === undefined || (row.entry !== undefined && ownerOf(row.entry.id) === input.owner)) &&
      (words.length === 0 || hasWords(row)) &&
      addresses.every((address) => row.rule && coversAddress(row.rule, address)) &&
      (!input.warned || (row.entry !== undefined && warningsOf(row.entry, portsOf(node)).length > 0)) &&
      (states.length === 0 || states.includes(row.entry ? statusOf(row.entry).state : 'foreign')) &&
      (!idle || isIdle(row));

    const first = numberIn(input, 'offset') ?? 0;
    const end = first + (numberIn(input, 'limit') ?? Number.POSITIVE_INFINITY);
    const path = nodePath(this.manager.broker.schema, node.id);
    const page: ModelData[] = [];
    let total = 0;
    for (const [position, row] of (foreign.length > 0 ? sorted([...rows, ...foreign]) : rows).entries()) {
      if (isWanted(row) && ++total > first && total <= end)
        page.push({
          ...this.rowData(node, path, row, row.entry && statusOf(row.entry)),
          owner: row.entry && ownerOf(row.entry.id),
          ...(row.rule && idle?.flowData(row.rule.key)),
        });
      if (position % 64 === 0) yield;
    }
    return { total, ...idle?.data(), rule: longSequenceOf(page) };
  }

  private rowData(
    node: ManagedNode,
    path: DataPath,
    { kind, table, rule, entry, foreignReason }: RuleRow,
    status: EntryStatus | undefined,
  ): ModelData {
    const statistics = this.observer.switches.get(node.id);
    const reading =
      rule && isHeld(rule, status, statistics) && kind !== 'tunnel-option'
        ? statistics?.[`${kind}s`].get(rule.key)
        : undefined;
    const counters = reading && 'counters' in reading ? reading.counters : reading;
    const name = entry && parseId(entry.id);
    return {
      kind,
      table,
      id: name && (kind === 'flow' ? name.flowId : String(name.number)),
      ...(status ? entryStatusData(path, status) : { state: 'foreign', reason: foreignReason }),
      ...(entry?.id === TABLE_MISS_ID && { path: undefined }),
      rule: rule && (entry ? withPortNames(entry, formatRule(rule)) : formatRule(rule)),
      warning:
        (entry &&
          warningsOf(entry, portsOf(node))
            .map(({ text }) => text)
            .join('; ')) ||
        undefined,
      packets: counters?.packetCount,
      bytes: counters?.byteCount,
    };
  }
}
