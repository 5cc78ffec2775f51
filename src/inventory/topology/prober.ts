import { createHmac } from 'node:crypto';
import { addTo, type Cleanup } from '../../common/cleanup.js';
import { type Clock, every } from '../../common/clock.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import { NO_BUFFER, Port } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import type { Settings } from '../../settings/settings.js';
import type { InventoryControls } from '../controls.js';
import { connectorId, isUp } from '../nodes/ports.js';
import { decodeProbe, encodeProbe } from './lldp.js';
import type { LinkObservation } from './topology.js';

const MIN_PROBES_PER_EXPIRY = 3;

/** Sends signed LLDP probes out of the ports of this member's switches, and reports those of any member that come in. */
export class Prober {
  /** Only members have it, so a host can neither forge a probe nor bring one from another controller. */
  private readonly key: Buffer;
  /** One for each switch. */
  private readonly restarters: Set<() => void> = new Set();

  constructor(
    secret: Buffer,
    private readonly settings: Settings,
    private readonly controls: InventoryControls,
    private readonly clock: Clock,
    private readonly report: (observation: LinkObservation) => void,
  ) {
    this.key = createHmac('sha256', secret).update('lldp').digest();
    const restartAll = (): void => {
      for (const restart of this.restarters) restart();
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
    const forget = addTo(this.restarters, restart);
    session.on('port', ({ reason, description }) => reason !== 'delete' && this.probe(writer, [description]));
    channel.on('message', ({ message }) => message.type === 'packet_in' && this.onPacket(nodeId, message));
    channel.once('closed', () => {
      forget();
      stop?.();
    });
    restart();
  }

  /** An interval that an RPC has made longer must not let the links expire between two probes. */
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
    this.report({
      source: { nodeId: source.nodeId, portId: connectorId(source.nodeId, source.port) },
      destination: { nodeId, portId: connectorId(nodeId, Number(findField(match, 'in_port')?.value)) },
      // Counting from when it was sent keeps a replayed probe from holding a link up.
      expiresAt: source.sentAt + this.expiryMs,
    });
  }
}
