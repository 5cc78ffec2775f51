import { toWire } from '../openflow/codec/batch.js';
import { encodeInit, type MessageInit } from '../openflow/message-init.js';
import type { Description } from '../openflow/messages/connection.js';
import type { PortDescription } from '../openflow/messages/port.js';
import { sendConfirmed } from '../switch/mod-stream.js';
import type { Session } from '../switch/session.js';

/**
 * Rules must go through config or RPCs, and other messages are reserved for the controller. Otherwise status could be
 * wrong.
 */
const SENDABLE = ['packet_out', 'port_mod', 'table_mod', 'set_config', 'experimenter'] as const;

/** The messages that a {@link Switch} can send: packet-out, port-mod, table-mod, set-config and experimenter. */
export type SendableMessage = Extract<MessageInit, { type: (typeof SENDABLE)[number] }>;

function checked(message: SendableMessage): SendableMessage {
  if (SENDABLE.includes(message.type)) return message;
  throw new TypeError(`an application can send ${SENDABLE.join(', ')}, but not ${message.type}; write rules to config`);
}

/** One connection of a switch. A reconnect gives a new object. */
export class Switch {
  private static readonly bySession: WeakMap<Session, Switch> = new WeakMap();
  /** The node id in the inventory, such as `openflow:1`. */
  readonly id: string;
  readonly datapathId: bigint;
  readonly description: Description | undefined;
  /** The switch's present ports, by number. */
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
   * Sends a message without waiting for the switch. A refusal is published as `sal-flow:node-error-notification`.
   * @throws {TypeError} For a message that is not a {@link SendableMessage}, such as one that changes rules.
   * @throws {CodecError} If a member is missing or out of range. The error names the member.
   */
  send(message: SendableMessage): void {
    encodeInit(checked(message), (complete) => this.session.channel.send(complete));
  }

  /**
   * Sends a message, and resolves once the switch has carried it out.
   * @throws An error with the switch's `errorName` if it refuses the message, or another error if the connection ends.
   */
  async sendConfirmed(message: SendableMessage): Promise<void> {
    const [refusal] = await sendConfirmed(this.session.channel, [{ wire: encodeInit(checked(message), toWire) }]);
    if (refusal) throw refusal.error;
  }
}
