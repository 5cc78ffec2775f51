import type { Pausable } from '../../common/pausable.js';
import { actionsOfRule } from '../../forwarding/rules/rule.js';
import { actionsOf } from '../../openflow/action-walk.js';
import type { Action } from '../../openflow/actions.js';
import { Port } from '../../openflow/constants.js';
import type { KnownField } from '../../openflow/match.js';
import { findField } from '../../openflow/match.js';
import { writtenBy } from '../../openflow/versions.js';
import { packetOf } from '../headers.js';
import type { Packet } from '../packet.js';
import type { Pipeline } from '../pipeline.js';
import { type FlowIndex, Side } from '../search/flow-index.js';
import { isTunnelField } from '../tunnel-fields.js';
import type { EndToEndFates } from './fates.js';
import { labelOf, labelsIn } from './labels.js';
import type { Wiring } from './wiring.js';

/**
 * Decides which packets a search sends into a network. A label, such as a VLAN, is internal if some switch sets it. A
 * host could forge an internal label, but then every renumbering would be a difference, so a port gets such a label
 * only if it is meant to carry it.
 */
export class Entrances {
  /** Whether some packet was skipped because of its label. */
  hasLeftOut: boolean = false;
  /** The labels that some switch sets before the change. */
  readonly oldLabels: Set<string> = new Set();
  private readonly ownLabels: Set<string> = new Set();
  /** Pairs of port and label: a flow expects the label from the port, or a trace sent it out there. */
  private readonly carried: Set<string> = new Set();
  private readonly usesLocal: Set<string> = new Set();

  constructor(private readonly wiring: Wiring) {}

  /** Records the labels in a switch's flows and groups. */
  *add(nodeId: string, { tables }: FlowIndex, [before, after]: readonly [Pipeline, Pipeline]): Pausable<void> {
    const inGroups = ({ rules }: Pipeline): Action[] =>
      rules.filter(({ kind }) => kind === 'group').flatMap(actionsOfRule);
    const flows = [...tables.values()].flat();
    this.addActions(nodeId, inGroups(before), true);
    this.addActions(nodeId, inGroups(after), false);
    for (const { instructions, sides } of flows)
      this.addActions(nodeId, actionsOf(instructions), (sides & Side.OLD) !== 0);
    for (const { match } of flows) {
      const port = findField(match, 'in_port')?.value;
      if (port === undefined) continue;
      if (Number(port) === Port.LOCAL) this.usesLocal.add(nodeId);
      for (const label of labelsIn((match as KnownField[]).map(({ field, value }) => [field, value])))
        this.carried.add(`${nodeId} ${port} ${label}`);
    }
    yield;
  }

  noteDeliveries({ all }: EndToEndFates): void {
    for (const { nodeId, port, headers } of all.flatMap(({ deliveries }) => deliveries))
      if (headers.tags.length + headers.labels.length > 0)
        for (const label of labelsIn(packetOf(headers))) this.carried.add(`${nodeId} ${port.port} ${label}`);
  }

  /** Every bridge has a local port, so it counts as an entrance only if a flow uses it. */
  portsOf(nodeId: string, { ports }: Pipeline): number[] {
    return ports
      .filter((port) => this.wiring.isEntrance({ nodeId, port }))
      .map(({ port }) => port)
      .filter((port) => port !== Port.LOCAL || this.usesLocal.has(nodeId));
  }

  admits(nodeId: string, { ports }: Pipeline, packet: Packet): boolean {
    const number = Number(packet.get('in_port'));
    for (const [field, value] of packet) {
      if (value === 0n) continue;
      if (isTunnelField(field) && ports.find(({ port }) => port === number)?.isTunnel === false) return false;
      const label = labelOf(field, value);
      if (label && this.ownLabels.has(label) && !this.carried.has(`${nodeId} ${number} ${label}`)) {
        this.hasLeftOut = true;
        return false;
      }
    }
    return true;
  }

  private addActions(nodeId: string, actions: readonly Action[], isOld: boolean): void {
    for (const action of actions) {
      const written = writtenBy(action);
      const label = written && labelOf(written.field, written.value);
      if (label) this.ownLabels.add(label);
      if (label && isOld) this.oldLabels.add(label);
      if (action.type === 'output' && action.port === Port.LOCAL) this.usesLocal.add(nodeId);
    }
  }
}
