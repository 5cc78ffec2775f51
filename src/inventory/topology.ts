import { randomBytes } from 'node:crypto';
import type { Broker } from '../broker/broker.js';
import type { Edit } from '../broker/edit.js';
import { type Cancel, type Clock, every } from '../common/clock.js';
import type { SwitchWriter } from '../forwarding/writer.js';
import { NO_BUFFER, Port } from '../openflow/constants.js';
import { findField } from '../openflow/match.js';
import type { MessageOf } from '../openflow/message.js';
import type { PortDescription } from '../openflow/port.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { Session } from '../switch/session.js';
import { type DataObject, listOf } from '../yang/data.js';
import { type DataPath, descend, parsePath } from '../yang/path.js';
import { decodeProbe, encodeProbe } from './lldp.js';
import { connectorId, connectorRef, isUp, nodeRef } from './ports.js';

export interface TopologySettings {
  /** 0 sends no probes, so no links are found. */
  readonly intervalMs: number;
  readonly expiryMs: number;
}

interface End {
  readonly nodeId: string;
  readonly port: number;
}

interface Link {
  readonly source: End;
  readonly destination: End;
  cancelExpiry: Cancel;
}

const idOf = ({ nodeId, port }: End): string => connectorId(nodeId, port);

/** Topology `flow:1`: every listed switch with its ports, and the links that signed LLDP probes reveal. */
export class Topology {
  /** It never leaves the process, so a host can neither forge a probe nor bring one from another controller. */
  private readonly secret: Buffer = randomBytes(32);
  private readonly path: DataPath;
  private readonly sessions: Map<string, Session> = new Map();
  /** By source port. */
  private readonly links: Map<string, Link> = new Map();

  constructor(
    private readonly broker: Broker,
    framework: ReconciliationFramework,
    private readonly settings: TopologySettings,
    private readonly clock: Clock,
  ) {
    this.path = parsePath(broker.schema, 'network-topology:network-topology/topology=flow:1');
    this.write({ operation: 'replace', path: this.path, value: { 'topology-id': 'flow:1' } });
    framework.on('reconciled', (writer) => this.addSwitch(writer));
    framework.on('lost', (nodeId) => {
      this.sessions.delete(nodeId);
      this.removeLinks((end) => end.nodeId === nodeId);
      this.write({ operation: 'remove', path: descend(this.path, 'node', nodeId) });
    });
  }

  private write(edit: Edit): void {
    this.broker.operational.post((draft) => draft.apply([edit]));
  }

  private terminationPoint(nodeId: string, port: number): DataObject {
    return {
      'tp-id': connectorId(nodeId, port),
      'inventory-node-connector-ref': connectorRef(this.broker.schema, nodeId, port),
    };
  }

  private addSwitch(writer: SwitchWriter): void {
    const { session } = writer.context;
    const { nodeId, channel } = session;
    const node = descend(this.path, 'node', nodeId);
    const points = [...session.ports.keys()].map((port) => this.terminationPoint(nodeId, port));
    this.sessions.set(nodeId, session);
    this.write({
      operation: 'replace',
      path: node,
      value: {
        'node-id': nodeId,
        'inventory-node-ref': nodeRef(this.broker.schema, nodeId),
        'termination-point': listOf('tp-id', points),
      },
    });
    session.on('port', ({ reason, description }) => {
      const { port } = description;
      const path = descend(node, 'termination-point', connectorId(nodeId, port));
      this.write(
        reason === 'delete'
          ? { operation: 'remove', path }
          : { operation: 'replace', path, value: this.terminationPoint(nodeId, port) },
      );
      if (reason === 'delete' || !isUp(description))
        this.removeLinks((end) => end.nodeId === nodeId && end.port === port);
      else this.probe(writer, [description]);
    });
    if (this.settings.intervalMs === 0) return;
    channel.on('message', ({ message }) => message.type === 'packet_in' && this.onPacket(nodeId, message));
    channel.once(
      'closed',
      every(this.clock, this.settings.intervalMs, () => this.probe(writer, session.ports.values())),
    );
    this.probe(writer, session.ports.values());
  }

  private probe({ context: { session }, deposed }: SwitchWriter, ports: Iterable<PortDescription>): void {
    if (deposed || this.settings.intervalMs === 0) return;
    for (const description of ports) {
      if (description.port > Port.MAX || !isUp(description)) continue;
      const data = encodeProbe(this.secret, session.features.datapathId, description, this.clock.now());
      session.channel.send({
        type: 'packet_out',
        bufferId: NO_BUFFER,
        inPort: Port.CONTROLLER,
        actions: [{ type: 'output', port: description.port, maxLength: 0 }],
        data,
      });
    }
  }

  private isLive({ nodeId, port }: End): boolean {
    const description = this.sessions.get(nodeId)?.ports.get(port);
    return description !== undefined && isUp(description);
  }

  private onPacket(nodeId: string, { data, match }: MessageOf<'packet_in'>): void {
    const source = decodeProbe(this.secret, data);
    if (!source) return;
    const destination = { nodeId, port: Number(findField(match, 'in_port')?.value) };
    // Counting from when it was sent keeps a replayed probe from holding a link up.
    const lifeLeft = source.sentAt + this.settings.expiryMs - this.clock.now();
    const id = idOf(source);
    if (lifeLeft <= 0 || !this.isLive(source) || !this.isLive(destination) || id === idOf(destination)) return;
    const known = this.links.get(id);
    known?.cancelExpiry();
    this.links.set(id, { source, destination, cancelExpiry: this.clock.after(lifeLeft, () => this.removeLink(id)) });
    if (known && idOf(known.destination) === idOf(destination)) return;
    const value = {
      'link-id': id,
      source: { 'source-node': source.nodeId, 'source-tp': id },
      destination: { 'dest-node': nodeId, 'dest-tp': idOf(destination) },
    };
    this.write({ operation: 'replace', path: descend(this.path, 'link', id), value });
  }

  private removeLinks(isGone: (end: End) => boolean): void {
    for (const [id, { source, destination }] of this.links)
      if (isGone(source) || isGone(destination)) this.removeLink(id);
  }

  private removeLink(id: string): void {
    this.links.get(id)?.cancelExpiry();
    this.links.delete(id);
    this.write({ operation: 'remove', path: descend(this.path, 'link', id) });
  }
}
