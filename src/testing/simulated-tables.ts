import type { Action } from '../openflow/actions.js';
import { ALL_TABLES, GroupCommand, GroupId, MeterId, Port } from '../openflow/constants.js';
import type { ErrorName } from '../openflow/messages/errors.js';
import type { Flow } from '../openflow/messages/flow.js';
import type { Group } from '../openflow/messages/group.js';
import type { MessageOf } from '../openflow/messages/message.js';
import type { Meter } from '../openflow/messages/meter.js';
import { formatFlow } from '../openflow/text/flow.js';
import { formatMatch } from '../openflow/text/format-match.js';
import { formatGroup } from '../openflow/text/group.js';
import { formatMeter } from '../openflow/text/meter.js';

export type RuleMod = MessageOf<'flow_mod' | 'group_mod' | 'meter_mod'>;
export type SimulatedFlow = Flow & { added: number };

const actionsOf = (flow: Flow): Action[] =>
  flow.instructions.flatMap((each) => ('actions' in each ? each.actions : []));
const groupsIn = (actions: readonly Action[]): number[] =>
  actions.flatMap((action) => (action.type === 'group' ? action.groupId : []));
const meterOf = (flow: Flow): number | undefined => flow.instructions.find((each) => each.type === 'meter')?.meterId;
const fieldsOf = (flow: Flow): string[] => flow.match.map((field) => formatMatch([field])).sort();
const keyOf = (flow: Flow): string => `${flow.tableId} ${flow.priority} ${fieldsOf(flow)}`;

/**
 * Returns the error that a switch finds in a mod without looking at its tables. In a bundle, such an error fails the
 * add.
 */
export function malformed(mod: RuleMod): ErrorName | undefined {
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

/** The tables of a simulated switch, with Open vSwitch's behaviour. */
export class SimulatedTables {
  flows: Map<string, SimulatedFlow> = new Map();
  groups: Map<number, Group> = new Map();
  meters: Map<number, Meter> = new Map();
  capacity: number = Number.POSITIVE_INFINITY;
  groupCapacity: number = Number.POSITIVE_INFINITY;
  meterCapacity: number = Number.POSITIVE_INFINITY;
  /** Changes a mod that the switch confirms before it is applied. Returning undefined drops the mod silently. */
  alter: (mod: RuleMod) => RuleMod | undefined = (mod) => mod;

  copy(): SimulatedTables {
    return Object.assign(new SimulatedTables(), this, {
      flows: new Map(this.flows),
      groups: new Map(this.groups),
      meters: new Map(this.meters),
    });
  }

  flowLines(): string[] {
    return Array.from(this.flows.values(), (flow) => formatFlow(flow)).sort();
  }

  groupLines(): string[] {
    return Array.from(this.groups.values(), (group) => formatGroup(group)).sort();
  }

  meterLines(): string[] {
    return Array.from(this.meters.values(), (meter) => formatMeter(meter).replace('bands=', 'bands= ')).sort();
  }

  /** Returns all rules as `ovs-ofctl` prints them. */
  lines(): string[] {
    return [...this.flowLines(), ...this.groupLines(), ...this.meterLines()];
  }

  removeFlows(doomed: (flow: SimulatedFlow) => boolean): SimulatedFlow[] {
    const gone = [...this.flows].filter(([, flow]) => doomed(flow));
    for (const [key] of gone) this.flows.delete(key);
    return gone.map(([, flow]) => flow);
  }

  /** Applies a mod. Returns the name of the error, if there is one. */
  apply(given: RuleMod, now: number = 0): ErrorName | undefined {
    const mod = this.alter(given);
    if (!mod) return undefined;
    if (mod.type === 'flow_mod')
      return mod.command === 'add' ? this.addFlow({ ...mod, added: now }) : this.deleteFlows(mod);
    return mod.type === 'group_mod' ? this.applyGroup(mod) : this.applyMeter(mod);
  }

  private missingGroup(actions: readonly Action[]): ErrorName | undefined {
    return groupsIn(actions).some((id) => !this.groups.has(id)) ? 'OFPBAC_BAD_OUT_GROUP' : undefined;
  }

  private addFlow(flow: SimulatedFlow): ErrorName | undefined {
    const meter = meterOf(flow);
    const key = keyOf(flow);
    if (meter !== undefined && !this.meters.has(meter)) return 'OFPMMFC_INVALID_METER';
    const error =
      this.missingGroup(actionsOf(flow)) ??
      (!this.flows.has(key) && this.flows.size >= this.capacity ? 'OFPFMFC_TABLE_FULL' : undefined);
    if (!error) this.flows.set(key, flow);
    return error;
  }

  /**
   * Handles the delete commands. The modify commands are refused, because the controller modifies a flow by adding it
   * again.
   */
  private deleteFlows(mod: MessageOf<'flow_mod'>): ErrorName | undefined {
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
    } else return 'OFPFMFC_BAD_COMMAND';
    return undefined;
  }

  private applyGroup(mod: MessageOf<'group_mod'>): ErrorName | undefined {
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

  private applyMeter(mod: MessageOf<'meter_mod'>): ErrorName | undefined {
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
