import type { Resubmit } from '../../openflow/actions/control.js';
import { NO_TABLE, SAME_PORT } from '../../openflow/actions/control.js';
import type { Action, ActionOf } from '../../openflow/actions.js';
import { decodeActions } from '../../openflow/actions.js';
import { VLAN_PRESENT, widePort } from '../../openflow/constants.js';
import type { Subfield } from '../../openflow/subfield.js';
import { headerOf, unpackRange } from '../../openflow/subfield.js';
import { writtenBy } from '../../openflow/versions.js';
import type { Packet } from '../packet.js';
import type { TraceStep } from '../trace-text.js';
import type { TracePath } from '../tracer.js';
import type { Registers } from './contents.js';
import { constantContent, type FieldContents, incoming, UNKNOWN, ZERO } from './contents.js';
import type { Demands } from './demands.js';
import { joinDemands, meets, NO_DEMANDS } from './demands.js';
import type { PacketMaker } from './packet-maker.js';
import type { Outcome, TableView, TableViews } from './table-view.js';

// Replays a path that Open vSwitch traced, and records where each field's bits come from. The result only serves to
// guess the next packet: a wrong guess costs one trace, and no fate is ever derived from it.

export interface Lookup {
  readonly view: TableView;
  /** What the lookup found. Absent if the walk lost track of a field. */
  readonly outcome: Outcome | undefined;
  /** The changed flows that the lookup used, including the clauses of a conjunction. */
  readonly targets: readonly Outcome[];
  /** The demands of the earlier lookups on the packet. */
  readonly earlier: Demands;
  readonly registers: Registers;
}

/** The switches that one copy of a packet passes, each with the packet as it arrives there. */
export interface CopyRoute {
  readonly hops: readonly { readonly nodeId: string; readonly packet: Packet; readonly path: TracePath }[];
  readonly isDelivered: boolean;
}

export interface Walk {
  /** The packet maker of the switch where the packet entered. */
  readonly maker: PacketMaker;
  readonly packet: Packet;
  readonly isDelivered: boolean;
  readonly lookups: readonly Lookup[];
}

const CONNECTION_FIELDS = ['ct_state', 'ct_zone', 'ct_mark', 'ct_label'] as const;
const NESTED: WeakMap<Buffer, readonly Action[]> = new WeakMap();

function nestedIn({ nested }: { readonly nested: Buffer }): readonly Action[] {
  if (!NESTED.has(nested)) NESTED.set(nested, decodeActions(nested));
  return NESTED.get(nested) as readonly Action[];
}

/** Applies an action that causes no lookup. */
function noteWrites(action: Action, contents: FieldContents): void {
  const written = writtenBy(action);
  if (written) contents.write(written.field, constantContent(written.value), written.mask);
  else if (action.type === 'nx_reg_move') {
    const { bits, sourceHeader, sourceOffset, destinationHeader, destinationOffset } = action;
    const content = contents.read({ header: sourceHeader, offset: sourceOffset, bits });
    contents.load({ header: destinationHeader, offset: destinationOffset, bits }, content);
  } else if (action.type === 'nx_stack_push') contents.stack.push(contents.read(action.source));
  else if (action.type === 'nx_stack_pop') contents.load(action.destination, contents.stack.pop() ?? UNKNOWN);
  else if ('destination' in action && action.destination) contents.load(action.destination, UNKNOWN);
  else if (action.type === 'nx_ct_clear' || action.type === 'nx_conntrack')
    for (const field of CONNECTION_FIELDS) contents.write(field, ZERO);
  else if (action.type === 'push_vlan') contents.write('vlan_vid', constantContent(VLAN_PRESENT), VLAN_PRESENT);
  else if (action.type === 'pop_vlan') contents.write('vlan_tci', ZERO);
  else if ('ethertype' in action) contents.write('eth_type', constantContent(BigInt(action.ethertype)));
  else if (action.type === 'dec_nw_ttl') contents.write('nw_ttl', UNKNOWN);
  else if (action.type === 'nx_nat' && action.range.ipv4Min) {
    const { flags, range } = action;
    const side = flags & 1 ? 'src' : 'dst';
    contents.write(`ipv4_${side}`, constantContent(range.ipv4Min ?? 0n));
    for (const layer of range.portMin ? (['tcp', 'udp', 'sctp'] as const) : [])
      contents.write(`${layer}_${side}`, constantContent(range.portMin ?? 0n));
  }
}

const NO_TARGETS: readonly Outcome[] = [];
const FLOW_CONTROL: readonly string[] = ['nx_resubmit', 'group', 'nx_clone', 'nx_conntrack', 'nx_check_pkt_larger'];
const RUNS: WeakMap<readonly Action[], readonly (readonly Action[])[]> = new WeakMap();

/** Splits actions into runs: each control-flow action alone, and the actions between them together. */
function runsOf(actions: readonly Action[]): readonly (readonly Action[])[] {
  if (!RUNS.has(actions)) {
    const steers = (index: number): boolean => FLOW_CONTROL.includes(actions[index]?.type ?? 'group');
    const starts = [...actions.keys()].filter((index) => steers(index) || steers(index - 1));
    RUNS.set(
      actions,
      starts.map((start, index) => actions.slice(start, starts[index + 1])),
    );
  }
  return RUNS.get(actions) as readonly (readonly Action[])[];
}

function noteFork(action: ActionOf<'nx_conntrack'>, fork: FieldContents): void {
  const { zone, zoneHeader } = action;
  fork.write('ct_state', incoming('ct_state'));
  fork.write('ct_zone', zoneHeader ? fork.read(unpackRange(zoneHeader, zone)) : constantContent(BigInt(zone)));
  for (const inner of nestedIn(action)) noteWrites(inner, fork);
}

const IN_PORT: Subfield = { header: headerOf('in_port'), offset: 0, bits: 32 };
const RESTORING_PORT = {};

/** Each method takes the field contents before its step, and returns the contents after it. */
class Walker {
  readonly lookups: Lookup[] = [];
  private position: number = 0;
  /** The copies that ct actions recirculated, in the order in which the trace resumes them. */
  private readonly forks: FieldContents[] = [];

  constructor(
    private readonly packet: Packet,
    private readonly steps: readonly TraceStep[],
    private readonly views: TableViews,
    start: FieldContents,
    public earlier: Demands,
  ) {
    let contents = start;
    for (let step = steps[0]; step; step = steps[this.position]) {
      if (step.kind === 'group') this.group(step.group.groupId, contents);
      else if ('table' in step) contents = this.lookUp(step.table, contents);
      else {
        this.position++;
        if (step.kind === 'recirculation' && step.state) contents = this.forks.shift() ?? contents;
      }
    }
  }

  /** Does nothing if the trace did not make this lookup, as when the time to live ran out before it. */
  private lookUp(table: number | undefined, before: FieldContents): FieldContents {
    const step = this.steps[this.position];
    if (!step || !('table' in step) || step.table !== (table ?? step.table)) return before;
    this.position++;
    const flow = step.kind === 'flow' ? this.views.index.find(step.rule) : undefined;
    const view = this.views.of(step.table, before);
    const outcome = view.byFlow.get(flow);
    const clauses = flow?.conjunction && view.clauses.get(flow.conjunction);
    const used = outcome ? [outcome] : [];
    if (clauses) used.push(...clauses.filter(({ demands }) => meets(this.packet, demands)));
    const targets = clauses ? used.filter(({ aim }) => aim?.isTarget) : flow?.isTarget ? used : NO_TARGETS;
    this.lookups.push({ view, outcome, targets, earlier: this.earlier, registers: before.registers });
    for (const { demands } of used) this.earlier = joinDemands(this.earlier, demands);
    let contents = before;
    for (const each of flow?.instructions ?? []) {
      if (each.type === 'apply_actions') contents = this.apply(runsOf(each.actions), contents);
      else if (each.type === 'goto_table') contents = this.lookUp(each.tableId, contents);
      else if (each.type === 'write_metadata')
        contents = contents.after(each, (draft) => draft.write('metadata', constantContent(each.metadata), each.mask));
    }
    return contents;
  }

  private group(id: number, contents: FieldContents): void {
    for (let step = this.steps[this.position]; step?.kind === 'group'; step = this.steps[this.position]) {
      const { group, bucket } = step;
      if (group.groupId !== id) return;
      this.position++;
      const chosen = group.buckets.find(({ bucketId }, index) => (bucketId ?? index) === bucket);
      if (chosen) this.apply(runsOf(chosen.actions), contents);
    }
  }

  private apply(runs: readonly (readonly Action[])[], before: FieldContents): FieldContents {
    let contents = before;
    for (const run of runs) {
      const action = run[0] as Action;
      if (action.type === 'nx_resubmit') contents = this.resubmit(action, contents);
      else if (action.type === 'group') this.group(action.groupId, contents);
      else if (action.type === 'nx_clone') this.apply(runsOf(nestedIn(action)), contents);
      else {
        if (action.type === 'nx_conntrack' && action.tableId !== NO_TABLE)
          this.forks.push(contents.after(action, (draft) => noteFork(action, draft)));
        contents = contents.after(run, (draft) => {
          for (const each of run) noteWrites(each, draft);
        });
      }
      // The trace shows the remaining actions twice: for a larger packet, and then for a smaller one.
      if (action.type === 'nx_check_pkt_larger') this.apply(runs.slice(runs.indexOf(run) + 1), contents);
    }
    return contents;
  }

  private resubmit(action: Resubmit, before: FieldContents): FieldContents {
    const table = action.tableId === NO_TABLE ? undefined : action.tableId;
    if (action.inPort === SAME_PORT) return this.lookUp(table, before);
    const withPort = before.after(action, (draft) => {
      draft.stack.push(draft.read(IN_PORT));
      draft.write('in_port', constantContent(BigInt(widePort(action.inPort))));
    });
    return this.lookUp(table, withPort).after(RESTORING_PORT, (draft) =>
      draft.load(IN_PORT, draft.stack.pop() ?? UNKNOWN),
    );
  }
}

export function walkOf(
  maker: PacketMaker,
  packet: Packet,
  route: CopyRoute,
  viewsOf: (nodeId: string) => TableViews,
): Walk {
  let lookups: readonly Lookup[] = [];
  let earlier = NO_DEMANDS;
  for (const [index, hop] of route.hops.entries()) {
    const views = viewsOf(hop.nodeId);
    const steps = hop.path.steps.filter(({ kind }) => kind !== 'remark');
    const walker = new Walker(
      packet,
      steps,
      views,
      index === 0 ? views.start : views.arriving(packet, hop.packet),
      earlier,
    );
    // Use concat: a search keeps most walks, and an array that was pushed to keeps spare capacity.
    lookups = lookups.concat(walker.lookups);
    earlier = walker.earlier;
  }
  return { maker, packet, lookups, isDelivered: route.isDelivered };
}
