import { listSome } from '../common/text.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { actionsOfRule, formatRule } from '../forwarding/rules/rule.js';
import { counted } from '../model/summaries.js';
import { fieldsOf } from '../openflow/action-walk.js';
import type { Action } from '../openflow/actions.js';
import { Port } from '../openflow/constants.js';
import type { ChangedRule } from './changes.js';
import type { Packet } from './packet.js';
import { CtBit } from './packet.js';
import type { Doubt } from './passes.js';
import { USERSPACE_DEPTH } from './passes.js';
import { MAX_PATHS } from './select-groups.js';
import type { TraceStep } from './trace-text.js';
import type { PacketTrace } from './tracer.js';
import { rulesOn, type Tracer } from './tracer.js';

export const DUMMY_PORTS =
  'every port is a dummy: what the options of a tunnel port set is not shown, and a packet is not followed through a patch port';
const ASSUMED_PORTS = 'a flood goes to the ports that are named in the rules or the packet; the switch may have others';

const BY_ACTION: readonly (readonly [applies: (action: Action) => boolean, caveat: string])[] = [
  [
    (action) => action.type === 'output' && action.port === Port.NORMAL,
    "NORMAL floods here, since it has learned no address and does not know the ports' VLANs or bonds",
  ],
  [({ type }) => type === 'nx_learn', 'a learn action adds no flow here'],
  [
    ({ type }) => type === 'nx_conntrack',
    'no connection is tracked: its state is assumed, and a translation is neither remembered nor undone',
  ],
  [
    (action) => action.type === 'nx_controller' && action.pause,
    'what follows once the controller resumes a paused packet is not shown',
  ],
  [
    ({ type }) => type === 'nx_multipath' || type === 'nx_bundle',
    'multipath and bundle are followed for the hash of this very packet; others may take other links',
  ],
  [(action) => fieldsOf(action).some(({ name }) => name.startsWith('tun')), DUMMY_PORTS],
];

/** Each of these caveats means that a real packet may have a fate that the trace does not list. */
export const INEXACT = {
  'unnamed-layers':
    'after a recirculation only the outer MPLS label is known, and a VLAN tag is taken to be of type 0x8100',
  'label-behind-tags': 'a datapath whose vlan-limit is 1 may push an MPLS label between two VLAN tags',
  'translated-twice': 'a packet is translated twice in one zone, and a switch may choose another port the second time',
  depth: `a packet is recirculated more than ${USERSPACE_DEPTH} times, and a userspace datapath may drop it for that`,
  paths: `a packet has more choices of buckets than the ${MAX_PATHS} that are followed`,
  fragment: 'a ct action holds a fragment back until its packet is whole, and here it goes on alone',
  unread: 'tunnel fields may be wrong at the output of an action set, or of a flow with thousands of outputs',
  controller: 'a bucket that watches the controller is not live here',
} as const;
const BY_DOUBT: Readonly<Record<Doubt, string>> = {
  ...INEXACT,
  'vlan-limit': 'nothing behind a second VLAN tag is seen, as on a switch whose vlan-limit is 1, the default',
};
const PLAIN_PORT =
  'tunnel fields are not part of a fate at ports that the rules treat as plain ones; declare the tunnel ports of the network to be sure';

const watchesController = (step: TraceStep): boolean =>
  step.kind === 'group' && step.group.buckets.some(({ watchPort }) => watchPort === Port.CONTROLLER);
const isTracked = (step: TraceStep): boolean => step.kind === 'recirculation' && step.state !== undefined;

const isFlood = (action: Action): boolean =>
  action.type === 'output' && action.port >= Port.NORMAL && action.port <= Port.ALL;

/** Collects what a private switch cannot show about a set of traces. */
export class Caveats {
  private readonly all: Set<string> = new Set();
  private readonly seen: Set<Rule> = new Set();
  private readonly arePortsAssumed: boolean;
  private readonly unread: ReadonlySet<Rule>;

  constructor(tracers: readonly Tracer[]) {
    const { blocked, arePortsAssumed } = (tracers.at(-1) as Tracer).pipeline;
    this.arePortsAssumed = arePortsAssumed;
    this.unread = new Set(tracers.flatMap(({ loaded }) => [...(loaded.readout?.unread ?? [])]));
    if (blocked > 0)
      this.all.add(`the trace leaves out ${counted(blocked, 'entry', 'entries')} of config that cannot be installed`);
    const refused = tracers.flatMap(({ loaded }) =>
      loaded.refused.map(({ rule, error }) => `${formatRule(rule)} (${error})`),
    );
    if (refused.length > 0)
      this.all.add(
        `the fates may be wrong, since Open vSwitch refuses these rules: ${listSome([...new Set(refused)], 3)}`,
      );
  }

  get texts(): string[] {
    return [...this.all];
  }

  withPorts(): this {
    this.all.add(DUMMY_PORTS);
    return this;
  }

  add({ packet, paths, lacksPaths, fates }: PacketTrace): this {
    if (lacksPaths) this.all.add(INEXACT.paths);
    for (const { steps, doubts } of paths) {
      for (const doubt of doubts) this.all.add(BY_DOUBT[doubt]);
      if (steps.some(watchesController)) this.all.add(INEXACT.controller);
      if (packet.get('ip_frag') && steps.some(isTracked)) this.all.add(INEXACT.fragment);
    }
    if (fates.some(({ deliveries }) => deliveries.some((each) => each.hidesTunnelFields))) this.all.add(PLAIN_PORT);
    for (const rule of rulesOn(paths)) {
      if (this.seen.has(rule)) continue;
      this.seen.add(rule);
      const actions = actionsOfRule(rule);
      for (const [applies, caveat] of BY_ACTION) if (actions.some(applies)) this.all.add(caveat);
      if (this.arePortsAssumed && actions.some(isFlood)) this.all.add(ASSUMED_PORTS);
      if (this.unread.has(rule)) this.all.add(INEXACT.unread);
      if (rule.needs.some((key) => key.startsWith('meter'))) this.all.add('a meter lets every packet pass here');
    }
    const isPatched = fates.some(({ deliveries }) => deliveries.some(({ port }) => port.name?.includes('patch')));
    return isPatched ? this.withPorts() : this;
  }
}

const MAX_OPEN_CONNECTIONS = 200;

/**
 * Lists the newly dropped packets that would still be delivered on an established connection. `textIfDelivered` traces
 * one packet through the new pipelines with the given connection states.
 */
export async function openConnectionCaveats<Dropped extends { readonly packet: Packet }>(
  dropped: readonly Dropped[],
  textIfDelivered: (each: Dropped, states: readonly bigint[]) => Promise<string | undefined>,
): Promise<string[]> {
  const isFirst = ({ packet }: Dropped): boolean => ((packet.get('ct_state') ?? CtBit.NEW) & CtBit.NEW) !== 0n;
  const first = dropped.filter(isFirst).slice(0, MAX_OPEN_CONNECTIONS);
  const later = await Promise.all(first.map((each) => textIfDelivered(each, [CtBit.TRK | CtBit.EST])));
  const texts = later.filter((text) => text !== undefined);
  return texts.length > 0 ? [`open connections go on, and only new ones are dropped, for ${listSome(texts, 3)}`] : [];
}

/** A fate names an option by its field, so it does not show a new class, type or length in the tunnel header. */
export function remappedOptionCaveats(changes: Iterable<ChangedRule>): string[] {
  const texts = [...changes].flatMap(({ previous, rule }) =>
    previous && rule?.kind === 'tunnel-option' ? formatRule(rule) : [],
  );
  return texts.length > 0
    ? [`another class, type or length of a tunnel option is not part of a fate: ${listSome(texts, 3)}`]
    : [];
}
