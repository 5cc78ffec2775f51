import { toWire } from '../openflow/codec/batch.js';
import { encodeInit, type MessageInit } from '../openflow/message-init.js';
import type { Description } from '../openflow/messages/connection.js';
import type { PortDescription } from '../openflow/messages/port.js';
import { sendConfirmed } from '../switch/mod-stream.js';
import type { Session } from '../switch/session.js';

/** Rules go through config or RPCs, and the rest of the protocol is the controller's own, or status could not be true. */
const SENDABLE = ['packet_out', 'port_mod', 'table_mod', 'set_config', 'experimenter'] as const;

/** What a {@link Switch} sends: a packet-out, a port-mod, a table-mod, a set-config or an experimenter message. */
export type SendableMessage = Extract<MessageInit, { type: (typeof SENDABLE)[number] }>;

function checked(message: SendableMessage): SendableMessage {
  if (SENDABLE.includes(message.type)) return message;
  throw new TypeError(`an application can send ${SENDABLE.join(', ')}, but not ${message.type}; write rules to config`);
}

/** One connection of a switch. A reconnect gives a new one. */
export class Switch {
  private static readonly bySession: WeakMap<Session, Switch> = new WeakMap();
  /** As in the inventory, such as `openflow:1`. */
  readonly id: string;
  readonly datapathId: bigint;
  readonly description: Description | undefined;
  /** By number, as they are now. */
  readonly ports: ReadonlyMap<number, PortDescription>;

  /** @internal */
  constructor(private readonly session: Session) {
    this.id = session.nodeId;
    this.datapathId = session.features.datapathId;
    this.description = session.description;
    this.ports = session.ports;
  }

  /** @internal */
  static of(session: Session): Switch {
    const known = Switch.bySession.get(session) ?? new Switch(session);
    Switch.bySession.set(session, known);
    return known;
  }

  /**
   * Nothing says whether it arrived. A refusal becomes the notification `sal-flow:node-error-notification`.
   * @throws {TypeError} For a message that changes rules or belongs to the session.
   * @throws {CodecError} When a member is missing or does not fit. The error names the member.
   */
  send(message: SendableMessage): void {
    encodeInit(checked(message), (complete) => this.session.channel.send(complete));
  }

  /**
   * Resolves once the switch has carried the message out.
   * @throws An error with the switch's `errorName`, or the end of the connection.
   */
  async sendConfirmed(message: SendableMessage): Promise<void> {
    const [refusal] = await sendConfirmed(this.session.channel, [{ wire: encodeInit(checked(message), toWire) }]);
    if (refusal) throw refusal.error;
  }
}
