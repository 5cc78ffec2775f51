import { listSome } from '../common/text.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { actionsOfRule, formatRule } from '../forwarding/rules/rule.js';
import { counted } from '../model/summaries.js';
import { fieldsOf } from '../openflow/action-walk.js';
import type { Action } from '../openflow/actions.js';
import { Port } from '../openflow/constants.js';
import type { PacketTrace } from './tracer.js';
import { rulesOn, type Tracer } from './tracer.js';

const PORTS =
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
  [(action) => fieldsOf(action).some(({ name }) => name.startsWith('tun')), PORTS],
];

const isFlood = (action: Action): boolean =>
  action.type === 'output' && action.port >= Port.NORMAL && action.port <= Port.ALL;

/** What a private switch cannot show of some traces. */
export class Caveats {
  private readonly all: Set<string> = new Set();
  private readonly seen: Set<Rule> = new Set();
  private readonly arePortsAssumed: boolean;

  constructor(tracers: readonly Tracer[]) {
    const { blocked, arePortsAssumed } = (tracers.at(-1) as Tracer).pipeline;
    this.arePortsAssumed = arePortsAssumed;
    if (blocked > 0)
      this.all.add(`it is without ${counted(blocked, 'entry', 'entries')} of config that cannot be installed`);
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
    this.all.add(PORTS);
    return this;
  }

  add({ paths, fates }: PacketTrace): this {
    for (const rule of rulesOn(paths)) {
      if (this.seen.has(rule)) continue;
      this.seen.add(rule);
      const actions = actionsOfRule(rule);
      for (const [applies, caveat] of BY_ACTION) if (actions.some(applies)) this.all.add(caveat);
      if (this.arePortsAssumed && actions.some(isFlood)) this.all.add(ASSUMED_PORTS);
      if (rule.needs.some((key) => key.startsWith('meter'))) this.all.add('a meter lets every packet pass here');
    }
    const isPatched = fates.some(({ deliveries }) => deliveries.some(({ port }) => port.name?.includes('patch')));
    return isPatched ? this.withPorts() : this;
  }
}
