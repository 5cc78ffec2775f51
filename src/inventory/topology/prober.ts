import { createHmac } from 'node:crypto';
import { type Clock, every } from '../../common/clock.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import { NO_BUFFER, Port } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import type { Settings } from '../../settings/settings.js';
import { connectorId, isUp } from '../nodes/ports.js';
import { decodeProbe, encodeProbe } from './lldp.js';
import type { Sighting } from './topology.js';

/** Sends signed LLDP probes out of the ports of this member's switches, and reports those of any member that come in. */
export class Prober {
  /** Only members have it, so a host can neither forge a probe nor bring one from another controller. */
  private readonly key: Buffer;

  constructor(
    secret: Buffer,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly report: (sighting: Sighting) => void,
  ) {
    this.key = createHmac('sha256', secret).update('lldp').digest();
  }

  watch(writer: SwitchWriter): void {
    const { session } = writer;
    const { nodeId, channel } = session;
    const intervalMs = this.settings['topology.interval'];
    if (intervalMs === 0) return;
    session.on('port', ({ reason, description }) => reason !== 'delete' && this.probe(writer, [description]));
    channel.on('message', ({ message }) => message.type === 'packet_in' && this.onPacket(nodeId, message));
    channel.once(
      'closed',
      every(this.clock, intervalMs, () => this.probe(writer, session.ports.values())),
    );
    this.probe(writer, session.ports.values());
  }

  private probe({ session, hasLostMastership }: SwitchWriter, ports: Iterable<PortDescription>): void {
    for (const description of hasLostMastership ? [] : ports) {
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
      expiresAt: source.sentAt + this.settings['topology.expiry'],
    });
  }
}
