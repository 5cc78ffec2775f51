import { groupBy } from '../../common/collections.js';
import type { ActionOf } from '../../openflow/actions.js';
import type { FieldName } from '../../openflow/fields.js';
import type { Packet } from '../packet.js';
import { constantContent, FieldContents } from './contents.js';
import type { Demands } from './demands.js';
import { areCompatible, joinDemands, NO_DEMANDS } from './demands.js';
import type { IndexedFlow } from './flow-index.js';
import { type FlowIndex, Side } from './flow-index.js';

/** One possible result of a lookup, and the bits that the incoming packet needs for it. */
export interface Outcome {
  /** Absent for a miss. */
  readonly flow: IndexedFlow | undefined;
  /** The flow that this outcome is tried for: its own flow, or a clause of its conjunction. */
  readonly aim: IndexedFlow | undefined;
  readonly goal: number;
  readonly priority: number;
  readonly sides: number;
  readonly demands: Demands;
  /** False if the outcome also depends on unknown bits. */
  readonly isCertain: boolean;
}

/** A table as it appears to packets with the same register contents. */
export interface TableView {
  readonly id: number;
  /** The possible outcomes, by descending priority. */
  readonly outcomes: readonly Outcome[];
  /** Also includes the clauses of conjunctions, which are not outcomes by themselves. */
  readonly byFlow: ReadonlyMap<IndexedFlow | undefined, Outcome>;
  /** The clauses, by conjunction id. */
  readonly clauses: ReadonlyMap<number, readonly Outcome[]>;
}

/** How many unchanged flows of each clause are tried. */
const TRIED_OF_A_CLAUSE = 3;

/**
 * Combines a conjunction's flow with one given clause flow, and with the first compatible flow of every other clause.
 */
function conjoined(whole: Outcome, member: Outcome, id: number, members: readonly Outcome[]): Outcome | undefined {
  const partOf = ({ flow }: Outcome): ActionOf<'nx_conjunction'> =>
    flow?.clauses.find((each) => each.id === id) as ActionOf<'nx_conjunction'>;
  let sum = {
    ...whole,
    priority: member.priority,
    ...(member.aim?.isTarget && { aim: member.aim, goal: member.goal }),
  };
  const { clause: given, clauseCount } = partOf(member);
  for (const clause of new Set([given, ...Array(clauseCount).keys()])) {
    const fits = (each: Outcome): boolean =>
      partOf(each).clause === clause &&
      each.priority === member.priority &&
      (each.sides & sum.sides) !== 0 &&
      areCompatible(each.demands, sum.demands);
    const chosen = (clause === given ? [member] : members).find(fits);
    if (!chosen) return undefined;
    sum = { ...sum, sides: sum.sides & chosen.sides, demands: joinDemands(sum.demands, chosen.demands) };
  }
  return sum;
}

function viewOf(id: number, miss: number, flows: readonly IndexedFlow[], contents: FieldContents): TableView {
  const byFlow = new Map<IndexedFlow | undefined, Outcome>();
  const clauses = new Map<number, Outcome[]>();
  for (const flow of flows) {
    const { goal, priority, sides, match } = flow;
    const needs = contents.demandsOf(flow.conjunction ? match.filter(({ field }) => field !== 'conj_id') : match);
    if (!needs) continue;
    const outcome = { flow, aim: flow, goal, priority, sides, ...needs };
    byFlow.set(flow, outcome);
    for (const clause of flow.clauses) if (!clauses.get(clause.id)?.push(outcome)) clauses.set(clause.id, [outcome]);
  }
  const sides = Side.OLD | Side.NEW;
  byFlow.set(undefined, {
    flow: undefined,
    aim: undefined,
    goal: miss,
    priority: -1,
    sides,
    demands: NO_DEMANDS,
    isCertain: true,
  });
  const outcomes = [...byFlow.values()].flatMap((outcome) => {
    const conjunction = outcome.flow?.conjunction;
    if (conjunction === undefined) return outcome.flow?.clauses.length ? [] : outcome;
    const members = clauses.get(conjunction) ?? [];
    const byClause = groupBy(members, ({ flow }) => flow?.clauses.find((each) => each.id === conjunction)?.clause);
    return [...byClause.values()]
      .flatMap((some) => some.filter(({ aim }, index) => index < TRIED_OF_A_CLAUSE || aim?.isTarget))
      .flatMap((member) => conjoined(outcome, member, conjunction, members) ?? []);
  });
  return { id, outcomes: outcomes.sort((a, b) => b.priority - a.priority), byFlow, clauses };
}

export class TableViews {
  private readonly fieldsByTable: Map<number, FieldName[]> = new Map();
  private readonly views: Map<string, TableView> = new Map();

  private readonly arrivals: Map<string, FieldContents> = new Map();
  private readonly byContents: Map<FieldContents, Map<number, TableView>> = new Map();
  /** The contents with which every packet starts. */
  readonly start: FieldContents = new FieldContents();

  constructor(readonly index: FlowIndex) {}

  /**
   * Returns the contents for a packet from another switch. Fields that differ from the packet at the edge count as
   * constants.
   */
  arriving(atEdge: Packet, arrived: Packet): FieldContents {
    const written = [...arrived].filter(([field, value]) => field === 'in_port' || value !== (atEdge.get(field) ?? 0n));
    const key = written.join();
    let contents = this.arrivals.get(key);
    if (!contents) {
      contents = this.start.after(written, (draft) => {
        for (const [field, value] of written) draft.write(field, constantContent(value));
      });
      this.arrivals.set(key, contents);
    }
    return contents;
  }

  of(table: number, contents: FieldContents): TableView {
    const known = this.byContents.get(contents) ?? new Map<number, TableView>();
    if (known.size === 0) this.byContents.set(contents, known);
    if (!known.has(table)) known.set(table, this.find(table, contents));
    return known.get(table) as TableView;
  }

  private find(table: number, contents: FieldContents): TableView {
    const flows = this.index.tables.get(table) ?? [];
    let fields = this.fieldsByTable.get(table);
    if (!fields) {
      const all = flows.flatMap(({ match }) => match.flatMap(({ field }) => (field === 'unknown' ? [] : field)));
      fields = [...new Set(all)];
      this.fieldsByTable.set(table, fields);
    }
    const key = `${table}:${contents.signature(fields)}`;
    let view = this.views.get(key);
    if (!view) {
      view = viewOf(this.index.numbers.of(key), this.index.numbers.of(`miss ${table}`), flows, contents);
      this.views.set(key, view);
    }
    return view;
  }
}
