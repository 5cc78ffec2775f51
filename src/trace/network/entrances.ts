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
 * Which packets a search sends into a network. A label, such as a VLAN, that some switch sets is the network's own. A host
 * could forge one, but then every renumbering would be a difference, so a port gets it only if it is meant to carry it.
 */
export class Entrances {
  /** Some packet has been left out for its label. */
  hasLeftOut: boolean = false;
  /** Those that some switch sets before the change. */
  readonly oldLabels: Set<string> = new Set();
  private readonly ownLabels: Set<string> = new Set();
  /** Ports with the labels that a flow expects from them, or that have been seen to leave by them. */
  private readonly carried: Set<string> = new Set();
  private readonly usesLocal: Set<string> = new Set();

  constructor(private readonly wiring: Wiring) {}

  /** Takes note of a switch's flows, and of the groups in its pipelines. */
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

  /** Every bridge has a local port, so that one counts only if a flow uses it. */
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
