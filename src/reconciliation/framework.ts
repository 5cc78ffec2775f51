import { EventEmitter } from 'eventemitter3';
import { addTo, type Cleanup } from '../common/cleanup.js';
import { every } from '../common/clock.js';
import { deferred } from '../common/deferred.js';
import { Limiter } from '../common/limiter.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { Activity, Mastership } from '../switch/mastership.js';
import type { Session } from '../switch/session.js';
import { DataError } from '../yang/errors.js';

export interface FrameworkParticipant {
  readonly name: string;
  /** A higher priority runs first, and equal priorities run concurrently. */
  readonly priority: number;
  /** A rejection disconnects the switch. The signal fires when the connection ends. */
  reconcile(writer: SwitchWriter, signal: AbortSignal): Promise<void>;
}

const PLACE_HELD_MS = 10_000;

interface FrameworkEvents {
  /** Every participant has succeeded. */
  reconciled: [SwitchWriter];
  /** The switch no longer has a controlling connection. */
  lost: [nodeId: string];
}

/** Runs the participants for each connecting switch. Switches wait in a queue, and none is refused. */
export class ReconciliationFramework extends EventEmitter<FrameworkEvents> implements Activity {
  private readonly participants: Set<FrameworkParticipant> = new Set();
  private readonly concurrencyLimit: Limiter;
  private readonly underWay: Map<SwitchWriter, Promise<void>> = new Map();

  constructor(
    mastership: Mastership,
    private readonly manager: ForwardingManager,
  ) {
    super();
    this.concurrencyLimit = new Limiter(manager.settings['reconciliation.concurrency'], PLACE_HELD_MS, manager.clock);
    mastership.activity = this;
    mastership.on('attached', (session) => {
      manager.history.note(session.nodeId, 'connected', `connected from ${session.channel.peer}`);
      const writer = manager.attach(session);
      this.underWay.set(
        writer,
        this.withConcurrencyLimit(() => this.reconcile(writer)),
      );
    });
    mastership.on('detached', (session, replaced) => {
      manager.history.note(session.nodeId, 'disconnected', `disconnected: ${session.channel.closeReason}`);
      manager.detach(session);
      if (!replaced) this.emit('lost', session.nodeId);
    });
  }

  register(participant: FrameworkParticipant): Cleanup {
    return addTo(this.participants, participant);
  }

  /** Runs heavy work for one switch once the concurrency limit allows it. */
  withConcurrencyLimit<T>(work: () => Promise<T>): Promise<T> {
    return this.concurrencyLimit.run(work);
  }

  isReconciling(writer: SwitchWriter): boolean {
    return this.underWay.has(writer);
  }

  isAtRest({ nodeId }: Session): boolean {
    const writer = this.manager.nodes.peek(nodeId)?.writer;
    return writer !== undefined && !this.isReconciling(writer) && !writer.window && !writer.hasLostMastership;
  }

  async afterWork({ nodeId }: Session, then: () => void): Promise<void> {
    // The job fails only if the connection has ended already.
    await this.manager.nodes
      .peek(nodeId)
      ?.writer?.run(async () => then())
      .catch(() => undefined);
  }

  /** Resolves to a switch's writer after its reconciliation has ended. */
  async writerOf(nodeId: string): Promise<SwitchWriter> {
    const node = this.manager.nodes.peek(nodeId);
    const writer = node?.writer;
    if (writer) await this.underWay.get(writer);
    if (writer && writer === node.writer) return writer;
    const cause = node?.lastDisconnect ? `: ${node.lastDisconnect.reason}` : '';
    throw new DataError('operation-failed', `${nodeId} is not connected${cause}`, undefined, 'not-connected');
  }

  private async reconcile(writer: SwitchWriter): Promise<void> {
    const { session } = writer;
    const { channel } = session;
    const ended = new AbortController();
    channel.once('closed', () => ended.abort());
    try {
      await this.manager.nodes.loaded(session.nodeId);
      await session.claimMaster();
      const priorities = new Set([...this.participants].map(({ priority }) => priority).sort((a, b) => b - a));
      for (const priority of priorities) {
        const level = [...this.participants].filter((participant) => participant.priority === priority);
        await Promise.all(level.map((participant) => this.watch(participant, writer, ended.signal)));
      }
    } catch (error) {
      channel.close(messageOf(error));
    }
    this.underWay.delete(writer);
    if (channel.closeReason !== undefined) return;
    this.manager.history.note(session.nodeId, 'reconciled', 'reconciled', {
      msSinceConnect: this.manager.clock.now() - channel.openedAt,
    });
    this.emit('reconciled', writer);
  }

  /** The timeout applies to silence, not to the total time, so a large table that makes progress is never cut off. */
  private async watch(participant: FrameworkParticipant, writer: SwitchWriter, signal: AbortSignal): Promise<void> {
    const { channel } = writer.session;
    const timeoutMs = this.manager.settings['reconciliation.timeout'];
    const cutOff = deferred();
    let replies = channel.replyCount;
    const stopWatching = every(this.manager.clock, timeoutMs, () => {
      if (replies === channel.replyCount) cutOff.reject(new Error(`no progress for ${timeoutMs / 1000} s`));
      replies = channel.replyCount;
    });
    const onAbort = (): void => cutOff.reject(signal.reason);
    signal.addEventListener('abort', onAbort);
    try {
      signal.throwIfAborted();
      await Promise.race([participant.reconcile(writer, signal), cutOff.promise]);
    } catch (error) {
      throw new Error(`${participant.name} reconciliation failed: ${messageOf(error)}`);
    } finally {
      stopWatching();
      signal.removeEventListener('abort', onAbort);
    }
  }
}
