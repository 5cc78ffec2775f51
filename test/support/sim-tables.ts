import type { Action } from '../../src/openflow/actions.js';
import { ALL_TABLES, GroupCommand, GroupId, MeterId, Port } from '../../src/openflow/constants.js';
import type { Flow } from '../../src/openflow/messages/flow.js';
import type { Group } from '../../src/openflow/messages/group.js';
import type { MessageOf } from '../../src/openflow/messages/message.js';
import type { Meter } from '../../src/openflow/messages/meter.js';
import { formatFlow } from '../../src/openflow/text/flow.js';
import { formatMatch } from '../../src/openflow/text/format-match.js';
import { formatGroup } from '../../src/openflow/text/group.js';
import { formatMeter } from '../../src/openflow/text/meter.js';

export type Mod = MessageOf<'flow_mod' | 'group_mod' | 'meter_mod'>;
export type SimFlow = Flow & { added: number };

const actionsOf = (flow: Flow): Action[] =>
  flow.instructions.flatMap((each) => ('actions' in each ? each.actions : []));
const groupsIn = (actions: readonly Action[]): number[] =>
  actions.flatMap((action) => (action.type === 'group' ? action.groupId : []));
const meterOf = (flow: Flow): number | undefined => flow.instructions.find((each) => each.type === 'meter')?.meterId;
const fieldsOf = (flow: Flow): string[] => flow.match.map((field) => formatMatch([field])).sort();
const keyOf = (flow: Flow): string => `${flow.tableId} ${flow.priority} ${fieldsOf(flow)}`;

/** What a switch finds wrong in a mod by itself, before it looks at its tables. In a bundle this fails the add. */
export function malformed(mod: Mod): string | undefined {
  const actions =
    mod.type === 'flow_mod'
      ? actionsOf(mod)
      : mod.type === 'group_mod'
        ? mod.buckets.flatMap((bucket) => bucket.actions)
        : [];
  return actions.some((action) => action.type === 'output' && action.port >= 0xff00 && action.port <= Port.MAX)
    ? 'OFPBAC_BAD_OUT_PORT'
    : undefined;
}

/** Ways in which real switches keep something other than they confirm, for `SimTables.alter`. */
export const QUIRKS = {
  lowersBursts: (mod) =>
    mod.type === 'meter_mod'
      ? { ...mod, bands: mod.bands.map((band) => ({ ...band, burstSize: Math.max(0, band.burstSize - 1) })) }
      : mod,
  scalesRates: (factor: number) => (mod) =>
    mod.type === 'meter_mod'
      ? { ...mod, bands: mod.bands.map((band) => ({ ...band, rate: Math.round(band.rate * factor) })) }
      : mod,
  scalesWeights: (mod) =>
    mod.type === 'group_mod'
      ? { ...mod, buckets: mod.buckets.map((each) => ({ ...each, weight: each.weight * 10 })) }
      : mod,
  keepsOneBucket: (mod) => (mod.type === 'group_mod' ? { ...mod, buckets: mod.buckets.slice(0, 1) } : mod),
  /** `change` gets each flow that is added. */
  onFlows: (change: (flow: MessageOf<'flow_mod'>) => object | undefined) => (mod) => {
    const changed = mod.type === 'flow_mod' && mod.command === 'add' ? change(mod) : {};
    return changed && { ...mod, ...changed };
  },
};

/** The tables of a simulated switch, with Open vSwitch's behaviour. */
export class SimTables {
  flows = new Map<string, SimFlow>();
  groups = new Map<number, Group>();
  meters = new Map<number, Meter>();
  capacity = Number.POSITIVE_INFINITY;
  groupCapacity = Number.POSITIVE_INFINITY;
  meterCapacity = Number.POSITIVE_INFINITY;
  /** What it makes of a mod that it confirms. With undefined, nothing at all. */
  alter = (mod: Mod): Mod | undefined => mod;

  copy(): SimTables {
    return Object.assign(new SimTables(), this, {
      flows: new Map(this.flows),
      groups: new Map(this.groups),
      meters: new Map(this.meters),
    });
  }

  /** As `ovs-ofctl` prints them, for the rules that tests make. */
  lines(): string[] {
    const flows = [...this.flows.values()].map((flow) => formatFlow(flow));
    const meters = [...this.meters.values()].map((meter) => formatMeter(meter).replace('bands=', 'bands= '));
    return [...flows.sort(), ...[...this.groups.values()].map(formatGroup).sort(), ...meters.sort()];
  }

  removeFlows(doomed: (flow: SimFlow) => boolean): SimFlow[] {
    const gone = [...this.flows].filter(([, flow]) => doomed(flow));
    for (const [key] of gone) this.flows.delete(key);
    return gone.map(([, flow]) => flow);
  }

  /** Returns the name of the error, if there is one. */
  apply(given: Mod, now = 0): string | undefined {
    const mod = this.alter(given);
    if (!mod) return undefined;
    if (mod.type === 'flow_mod')
      return mod.command === 'add' ? this.addFlow({ ...mod, added: now }) : this.deleteFlows(mod);
    return mod.type === 'group_mod' ? this.applyGroup(mod) : this.applyMeter(mod);
  }

  private missingGroup(actions: readonly Action[]): string | undefined {
    return groupsIn(actions).some((id) => !this.groups.has(id)) ? 'OFPBAC_BAD_OUT_GROUP' : undefined;
  }

  private addFlow(flow: SimFlow): string | undefined {
    const meter = meterOf(flow);
    const key = keyOf(flow);
    if (meter !== undefined && !this.meters.has(meter)) return 'OFPMMFC_INVALID_METER';
    const error =
      this.missingGroup(actionsOf(flow)) ??
      (!this.flows.has(key) && this.flows.size >= this.capacity ? 'OFPFMFC_TABLE_FULL' : undefined);
    if (!error) this.flows.set(key, flow);
    return error;
  }

  private deleteFlows(mod: MessageOf<'flow_mod'>): undefined {
    const passes = (flow: Flow): boolean =>
      ((flow.cookie ^ mod.cookie) & mod.cookieMask) === 0n &&
      (mod.outGroup === GroupId.ANY || groupsIn(actionsOf(flow)).includes(mod.outGroup));
    if (mod.command === 'delete_strict') {
      const flow = this.flows.get(keyOf(mod));
      if (flow && passes(flow)) this.flows.delete(keyOf(mod));
    } else if (mod.command === 'delete') {
      const wanted = fieldsOf(mod);
      this.removeFlows(
        (flow) =>
          [ALL_TABLES, flow.tableId].includes(mod.tableId) &&
          passes(flow) &&
          wanted.every((field) => fieldsOf(flow).includes(field)),
      );
    } else {
      throw new Error(`the simulated switch has no flow-mod command ${mod.command}`);
    }
  }

  private applyGroup(mod: MessageOf<'group_mod'>): string | undefined {
    if (mod.command === GroupCommand.DELETE) {
      const doomed = (id: number): boolean => this.groups.has(id) && [GroupId.ALL, id].includes(mod.groupId);
      this.removeFlows((flow) => groupsIn(actionsOf(flow)).some(doomed));
      for (const id of [...this.groups.keys()].filter(doomed)) this.groups.delete(id);
      return undefined;
    }
    const exists = this.groups.has(mod.groupId);
    if (exists !== (mod.command === GroupCommand.MODIFY))
      return exists ? 'OFPGMFC_GROUP_EXISTS' : 'OFPGMFC_UNKNOWN_GROUP';
    if (!exists && this.groups.size >= this.groupCapacity) return 'OFPGMFC_OUT_OF_GROUPS';
    // Open vSwitch does not check the groups that a bucket names.
    this.groups.set(mod.groupId, mod);
    return undefined;
  }

  private applyMeter(mod: MessageOf<'meter_mod'>): string | undefined {
    if (mod.command === 'delete') {
      for (const id of [...this.meters.keys()].filter((each) => [MeterId.ALL, each].includes(mod.meterId))) {
        this.removeFlows((flow) => meterOf(flow) === id);
        this.meters.delete(id);
      }
      return undefined;
    }
    const exists = this.meters.has(mod.meterId);
    if (exists !== (mod.command === 'modify')) return exists ? 'OFPMMFC_METER_EXISTS' : 'OFPMMFC_UNKNOWN_METER';
    if (!exists && this.meters.size >= this.meterCapacity) return 'OFPMMFC_OUT_OF_METERS';
    this.meters.set(mod.meterId, mod);
    return undefined;
  }
}
