import type { Resubmit } from '../../openflow/actions/control.js';
import { NO_TABLE, SAME_PORT } from '../../openflow/actions/control.js';
import type { Action, ActionOf } from '../../openflow/actions.js';
import { decodeActions } from '../../openflow/actions.js';
import { VLAN_PRESENT, widePort } from '../../openflow/constants.js';
import { headerOf, unpackRange } from '../../openflow/subfield.js';
import { writtenBy } from '../../openflow/versions.js';
import type { Packet } from '../packet.js';
import type { TraceStep } from '../trace-text.js';
import type { TracePath } from '../tracer.js';
import { constantContent, FieldContents, incoming, UNKNOWN, ZERO } from './contents.js';
import type { Demands } from './demands.js';
import { joinDemands, meets, NO_DEMANDS } from './demands.js';
import type { Outcome, TableView } from './table-view.js';
import { conjunctionOf, type TableViews } from './table-view.js';

// Goes along a path that Open vSwitch has traced, and notes where each field's bits come from. That only serves to
// guess the next packet: a wrong guess costs a trace, and no fate is ever taken from here.

export interface Lookup {
  readonly view: TableView;
  /** What it has found. Absent if the walk has lost track of a field. */
  readonly outcome: Outcome | undefined;
  /** The changed flows that it has used, the clauses of a conjunction included. */
  readonly targets: readonly Outcome[];
  /** What the lookups before it have asked of the packet. */
  readonly earlier: Demands;
  readonly registers: readonly string[];
}

export interface Walk {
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

/** For an action that leads to no lookup. */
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
  else if (action.type === 'nx_ct_clear') for (const field of CONNECTION_FIELDS) contents.write(field, ZERO);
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

class Walker {
  readonly lookups: Lookup[] = [];
  private position: number = 0;
  private earlier: Demands = NO_DEMANDS;
  /** The copies that ct actions have sent round. The trace takes them up in this order. */
  private readonly forks: FieldContents[] = [];

  constructor(
    private readonly packet: Packet,
    private readonly steps: readonly TraceStep[],
    private readonly views: TableViews,
  ) {
    let contents = new FieldContents();
    for (let step = steps[0]; step; step = steps[this.position]) {
      if (step.kind === 'group') this.group(step.group.groupId, contents);
      else if ('table' in step) this.lookUp(step.table, contents);
      else {
        this.position++;
        if (step.kind === 'recirculation' && step.state) contents = this.forks.shift() ?? contents;
      }
    }
  }

  /** It does nothing if the trace has not made this lookup, as when a time to live ran out before it. */
  private lookUp(table: number | undefined, contents: FieldContents): void {
    const step = this.steps[this.position];
    if (!step || !('table' in step) || step.table !== (table ?? step.table)) return;
    this.position++;
    const flow = step.kind === 'flow' ? this.views.index.find(step.rule) : undefined;
    const view = this.views.of(step.table, contents);
    const outcome = view.byFlow.get(flow);
    const clauses = view.clauses.get(conjunctionOf(flow) ?? -1)?.filter(({ demands }) => meets(this.packet, demands));
    const used = [...(outcome ? [outcome] : []), ...(clauses ?? [])];
    const targets = used.filter(({ aim }) => aim?.isTarget);
    this.lookups.push({ view, outcome, targets, earlier: this.earlier, registers: contents.registers });
    for (const { demands } of used) this.earlier = joinDemands(this.earlier, demands);
    for (const instruction of flow?.instructions ?? []) {
      if (instruction.type === 'apply_actions') this.apply(instruction.actions, contents);
      if (instruction.type === 'write_metadata')
        contents.write('metadata', constantContent(instruction.metadata), instruction.mask);
      if (instruction.type === 'goto_table') this.lookUp(instruction.tableId, contents);
    }
  }

  private group(id: number, contents: FieldContents): void {
    for (let step = this.steps[this.position]; step?.kind === 'group'; step = this.steps[this.position]) {
      const { group, bucket } = step;
      if (group.groupId !== id) return;
      this.position++;
      const chosen = group.buckets.find(({ bucketId }, index) => (bucketId ?? index) === bucket);
      this.apply(chosen?.actions ?? [], contents.copy());
    }
  }

  private apply(actions: readonly Action[], contents: FieldContents): void {
    for (const [index, action] of actions.entries()) {
      if (action.type === 'nx_resubmit') this.resubmit(action, contents);
      else if (action.type === 'group') this.group(action.groupId, contents);
      else if (action.type === 'nx_clone') this.apply(nestedIn(action), contents.copy());
      else if (action.type === 'nx_conntrack') this.track(action, contents);
      else noteWrites(action, contents);
      // The trace shows the rest twice: for a larger packet, and then for a smaller one.
      if (action.type === 'nx_check_pkt_larger') this.apply(actions.slice(index + 1), contents.copy());
    }
  }

  private resubmit({ inPort, tableId }: Resubmit, contents: FieldContents): void {
    const port = { header: headerOf('in_port'), offset: 0, bits: 32 };
    const before = inPort === SAME_PORT ? undefined : contents.read(port);
    if (before) contents.write('in_port', constantContent(BigInt(widePort(inPort))));
    this.lookUp(tableId === NO_TABLE ? undefined : tableId, contents);
    if (before) contents.load(port, before);
  }

  private track(action: ActionOf<'nx_conntrack'>, contents: FieldContents): void {
    const { tableId, zone, zoneHeader } = action;
    if (tableId !== NO_TABLE) {
      const fork = contents.copy();
      fork.write('ct_state', incoming('ct_state'));
      fork.write('ct_zone', zoneHeader ? contents.read(unpackRange(zoneHeader, zone)) : constantContent(BigInt(zone)));
      for (const inner of nestedIn(action)) noteWrites(inner, fork);
      this.forks.push(fork);
    }
    noteWrites({ type: 'nx_ct_clear' }, contents);
  }
}

export function walkOf(packet: Packet, { steps, fates }: TracePath, views: TableViews): Walk {
  const { lookups } = new Walker(
    packet,
    steps.filter(({ kind }) => kind !== 'remark'),
    views,
  );
  return { packet, lookups, isDelivered: fates.some(({ deliveries }) => deliveries.length > 0) };
}
