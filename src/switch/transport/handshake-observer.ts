import type { Socket } from 'node:net';
import { messageOf } from '../../common/text.js';
import { nodeIdOf } from '../../model/node-id.js';
import { versionName } from '../../openflow/constants.js';
import { offeredVersions } from '../../openflow/messages/connection.js';
import { errorName } from '../../openflow/messages/errors.js';
import type { Envelope } from '../../openflow/messages/message.js';
import type { Channel } from '../channel.js';
import { type ConnectionRefusal, RefusedError, refusalOfFirstBytes } from '../refusal.js';

/** Observes a connection's handshake, so that a failure can be attributed to its cause. */
export class HandshakeObserver {
  /** Known once the peer has answered the features request. */
  private nodeId: string | undefined;
  private offered: readonly number[] | undefined;
  private hasSpoken: boolean = false;
  private refusal: ConnectionRefusal | undefined;

  constructor(
    socket: Socket,
    private readonly channel: Channel,
  ) {
    socket.prependOnceListener('data', (bytes: Buffer) => {
      this.hasSpoken = true;
      const refusal = refusalOfFirstBytes(bytes);
      if (refusal) this.refuse(refusal);
    });
    channel.on('message', this.onMessage, this);
  }

  identify(datapathId: bigint): void {
    this.nodeId = nodeIdOf(datapathId);
  }

  refuse(refusal: ConnectionRefusal): void {
    if (this.channel.closeReason !== undefined) return;
    this.refusal = refusal;
    this.channel.close(refusal.reason);
  }

  /** Closes the connection. A peer that sent nothing, such as a port probe, does not count as refused. */
  fail(error: unknown): ConnectionRefusal | 'probe' {
    const { channel, offered, nodeId } = this;
    channel.close(messageOf(error));
    const known = this.refusal ?? (error instanceof RefusedError ? error.refusal : undefined);
    if (known) return { offered, nodeId, ...known };
    if (!this.hasSpoken) return 'probe';
    return {
      cause: offered ? 'handshake-failed' : 'not-openflow',
      reason: String(channel.closeReason),
      offered,
      nodeId,
    };
  }

  end(): void {
    this.channel.off('message', this.onMessage, this);
  }

  private onMessage({ message, version }: Envelope): void {
    if (message.type === 'hello') this.offered ??= offeredVersions(version, message);
    // A hello without a bitmap appears to offer every older version, and the switch then rejects our choice.
    if (message.type === 'error' && errorName(message) === 'OFPHFC_INCOMPATIBLE') {
      const newest = this.offered?.at(-1) ?? version;
      const reason = `the switch speaks OpenFlow ${versionName(newest)}, and answered our hello with OFPHFC_INCOMPATIBLE`;
      this.refuse({ cause: 'version', reason, offered: [newest] });
    }
  }
}
