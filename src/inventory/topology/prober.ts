import { createHmac } from 'node:crypto';
import { EventEmitter } from 'eventemitter3';
import type { Cluster } from '../../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../../cluster/feature-level.js';
import type { Cleanup } from '../../common/cleanup.js';
import { type Clock, every } from '../../common/clock.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import { NO_BUFFER, Port } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import type { Settings } from '../../settings/settings.js';
import type { InventoryControls } from '../controls.js';
import { connectorId, isUp } from '../nodes/ports.js';
import type { LinkObservation, TopologyPort } from './link.js';
import { decodeProbe, encodeProbe } from './lldp.js';

const MIN_PROBES_PER_EXPIRY = 3;

/** Sends signed LLDP probes from the ports of this member's switches, and reports incoming probes from any member. */
export class Prober extends EventEmitter<{ observation: [LinkObservation] }> {
  /** Only members know the key, so a host can neither forge a probe nor replay one from another controller. */
  private readonly key: Buffer;
  private readonly switches: Map<string, { readonly writer: SwitchWriter; restart(): void }> = new Map();
  private readonly echoAtOwner: (nodeId: string, args: null) => Promise<void>;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: Settings,
    private readonly controls: InventoryControls,
    private readonly clock: Clock,
  ) {
    super();
    this.key = createHmac('sha256', cluster.secret).update('lldp').digest();
    this.echoAtOwner = cluster.atOwner('drain-probes', async (nodeId) => {
      const channel = this.switches.get(nodeId)?.writer.session.channel;
      await channel?.request({ type: 'echo_request', data: Buffer.alloc(0) }, 'echo_reply');
    });
    const restartAll = (): void => {
      for (const { restart } of this.switches.values()) restart();
    };
    controls.isProbing.on('change', restartAll);
    controls.probeIntervalMs.on('change', restartAll);
  }

  watch(writer: SwitchWriter): void {
    const { session } = writer;
    const { nodeId, channel } = session;
    const { isProbing, probeIntervalMs } = this.controls;
    const probeAll = (): void => this.probe(writer, session.ports.values());
    let stop: Cleanup | undefined;
    const restart = (): void => {
      stop?.();
      stop = isProbing.value ? every(this.clock, probeIntervalMs.value, probeAll) : undefined;
      probeAll();
    };
    this.switches.set(nodeId, { writer, restart });
    session.on('port', ({ reason, description }) => reason !== 'delete' && this.probe(writer, [description]));
    channel.on('message', ({ message }) => message.type === 'packet_in' && this.onPacket(nodeId, message));
    channel.once('closed', () => {
      if (this.switches.get(nodeId)?.writer === writer) this.switches.delete(nodeId);
      stop?.();
    });
    restart();
  }

  /** Does nothing unless this member owns the switch. */
  probePort({ nodeId, portId }: TopologyPort): void {
    const writer = this.switches.get(nodeId)?.writer;
    const description = writer?.session.ports.get(Number(portId.slice(nodeId.length + 1)));
    if (writer && description) this.probe(writer, [description]);
  }

  /** An owner that runs an older release probes only at its regular interval. */
  delayMs(nodeId: string): number {
    const isOlder = ownerFeatureLevel(this.cluster.ownership, nodeId) < FeatureLevel.NETWORK;
    return isOlder ? this.controls.probeIntervalMs.value : 0;
  }

  /** Resolves once a switch has answered an echo that was queued behind the probes, or has failed to. */
  async drain(nodeId: string): Promise<void> {
    await this.echoAtOwner(nodeId, null).catch(() => undefined);
  }

  /** If an RPC has lengthened the interval, links must still not expire between two probes. */
  private get expiryMs(): number {
    const { 'topology.interval': configured, 'topology.expiry': expiry } = this.settings;
    const interval = this.controls.probeIntervalMs.value;
    return interval > configured ? Math.max(expiry, MIN_PROBES_PER_EXPIRY * interval) : expiry;
  }

  private probe({ session, hasLostMastership }: SwitchWriter, ports: Iterable<PortDescription>): void {
    for (const description of hasLostMastership || !this.controls.isProbing.value ? [] : ports) {
      if (description.port > Port.MAX || !isUp(description)) continue;
      session.channel.send({
        type: 'packet_out',
        bufferId: NO_BUFFER,
        inPort: Port.CONTROLLER,
        actions: [{ type: 'output', port: description.port, maxLength: 0 }],
        data: encodeProbe(this.key, session.features.datapathId, description, this.clock.now()),
      });
    }
  }

  private onPacket(nodeId: string, { data, match }: MessageOf<'packet_in'>): void {
    const source = decodeProbe(this.key, data);
    if (!source) return;
    this.emit('observation', {
      source: { nodeId: source.nodeId, portId: connectorId(source.nodeId, source.port) },
      destination: { nodeId, portId: connectorId(nodeId, Number(findField(match, 'in_port')?.value)) },
      // Expiry counts from the time of sending, so a replayed probe cannot keep a link alive.
      expiresAt: source.sentAt + this.expiryMs,
    });
  }
}
