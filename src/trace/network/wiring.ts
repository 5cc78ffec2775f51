import { listSome } from '../../common/text.js';
import type { LinkEnd, Network } from '../../fleet/network.js';
import { nameOf } from '../../fleet/network.js';
import { Port } from '../../openflow/constants.js';
import { portLabel } from '../packet.js';
import type { PipelinePort } from '../pipeline.js';
import { PORT_DOWN } from '../pipeline.js';
import type { NetworkPipelines } from './ports.js';
import { portFinder } from './ports.js';
import type { Tunnel } from './tunnels.js';
import { Tunnels, tunnelOf } from './tunnels.js';

export interface SwitchPort {
  readonly nodeId: string;
  readonly port: PipelinePort;
}

export type Link = readonly [SwitchPort, SwitchPort];

/** What a port is connected to. A port without an attachment is an edge port. */
export type PortAttachment =
  | { readonly kind: 'link'; readonly peer: SwitchPort }
  | { readonly kind: 'broken-link'; readonly reason: string }
  | { readonly kind: 'tunnel'; readonly tunnel: Tunnel };

const keyOf = (nodeId: string, port: number): string => `${nodeId} ${port}`;
const isDown = ({ config = 0 }: PipelinePort): boolean => (config & PORT_DOWN) !== 0;

/**
 * What each port of a network leads to. A declared link overrides one from LLDP, because a switch may forward LLDP
 * frames.
 */
export class Wiring {
  readonly network: Network;
  /** The links that are up. */
  readonly links: Link[] = [];
  readonly tunnels: Tunnels;
  readonly caveats: string[] = [];
  private readonly attachments: Map<string, PortAttachment> = new Map();

  constructor({ network, discovered, pipelines }: NetworkPipelines) {
    this.network = network;
    const finders = new Map(Array.from(pipelines, ([nodeId, pipeline]) => [nodeId, portFinder(pipeline)]));
    const missing: string[] = [];
    const unmatched: string[] = [];
    const find = ({ nodeId, port }: LinkEnd): SwitchPort | undefined => {
      const found = finders.get(nodeId)?.(port);
      if (!found) missing.push(`${this.nameOf(nodeId)}:${port}`);
      if (found?.mayBeDuplicate) unmatched.push(`${this.nameOf(nodeId)}:${port}`);
      return found && { nodeId, port: found };
    };
    this.tunnels = new Tunnels(
      network.switches.flatMap(({ nodeId, tunnels }) =>
        tunnels.flatMap((declared) => {
          const end = find({ nodeId, port: declared.port });
          return end ? tunnelOf(nodeId, end.port.port, declared) : [];
        }),
      ),
    );
    for (const tunnel of this.tunnels.all)
      this.attachments.set(keyOf(tunnel.nodeId, tunnel.port), { kind: 'tunnel', tunnel });
    for (const { from, to } of network.links) this.connect(find(from), find(to));
    if (missing.length > 0) this.caveats.push(`these declared ports do not exist: ${listSome(missing)}`);
    if (unmatched.length > 0)
      this.caveats.push(
        `no flow uses ${listSome(unmatched)}: only a switch can tell which name goes with which number, so give a port in the same way in the network and in the flows`,
      );
    const contradicting = discovered.flatMap(({ from, to }) => this.discover(find(from), find(to)) ?? []);
    if (contradicting.length > 0)
      this.caveats.push(
        `the declared links were followed, but LLDP has found others: ${listSome([...new Set(contradicting)])}`,
      );
    if (this.attachments.size === 0)
      this.caveats.push(
        'no link or tunnel is declared, and LLDP has found none, so nothing could be checked across switches',
      );
  }

  at(nodeId: string, port: number): PortAttachment | undefined {
    return this.attachments.get(keyOf(nodeId, port));
  }

  /** Returns a switch's name, or else its id. */
  nameOf(nodeId: string): string {
    return nameOf(this.network, nodeId) ?? nodeId;
  }

  /** For example `leaf1:10`. */
  labelOf({ nodeId, port }: SwitchPort): string {
    return `${this.nameOf(nodeId)}:${port.port === Port.CONTROLLER ? 'controller' : portLabel(port)}`;
  }

  linkLabel(link: Link): string {
    return link.map((end) => this.labelOf(end)).join(' - ');
  }

  /** Whether packets from outside the network can enter at a port. */
  isEntrance({ nodeId, port }: SwitchPort): boolean {
    const attachment = this.at(nodeId, port.port);
    if (isDown(port)) return false;
    return !attachment || (attachment.kind === 'tunnel' && this.tunnels.leadsOutside(attachment.tunnel));
  }

  private connect(a: SwitchPort | undefined, b: SwitchPort | undefined): void {
    const attach = (end: SwitchPort | undefined, attachment: PortAttachment): void =>
      void (end && this.attachments.set(keyOf(end.nodeId, end.port.port), attachment));
    if (a && b && !isDown(a.port) && !isDown(b.port)) {
      this.links.push([a, b]);
      attach(a, { kind: 'link', peer: b });
      attach(b, { kind: 'link', peer: a });
      return;
    }
    const reason =
      a && b ? `the link ${this.linkLabel([a, b])} is down` : 'the port at the far end of its link does not exist';
    for (const end of [a, b]) attach(end, { kind: 'broken-link', reason });
  }

  /**
   * Adds a link from LLDP, or returns its label if it contradicts a declared link. LLDP through a tunnel contradicts
   * nothing.
   */
  private discover(a: SwitchPort | undefined, b: SwitchPort | undefined): string | undefined {
    if (!a || !b) return undefined;
    const known = [a, b].map(({ nodeId, port }) => this.at(nodeId, port.port));
    if (known.every((each) => !each)) return void this.connect(a, b);
    const [atA] = known;
    const isAgreed = atA?.kind === 'link' && atA.peer.nodeId === b.nodeId && atA.peer.port === b.port;
    if (isAgreed || known.every((each) => each && each.kind !== 'link')) return undefined;
    return this.linkLabel(a.nodeId < b.nodeId ? [a, b] : [b, a]);
  }
}
