import { sleep } from '../common/clock.js';
import { listSome, messageOf } from '../common/text.js';
import { syncModeOf } from '../forwarding/upgrade-state/stored.js';
import { toWire } from '../openflow/codec/batch.js';
import { type ConnectionFilter, connectionFlush } from '../openflow/messages/connection-flush.js';
import { parseConnectionFilter } from '../openflow/text/connection-filter.js';
import { TextError } from '../openflow/text/span.js';
import { sendConfirmed } from '../switch/mod-stream.js';
import { DataError } from '../yang/errors.js';
import { answering, type RpcRegistrar } from './registrar.js';

/**
 * Open vSwitch confirms a change before its datapath cache is updated, and a cached rule would track a flushed
 * connection again.
 */
const CACHE_LAG_MS = 1000;

function filterIn(text: string): ConnectionFilter {
  try {
    return parseConnectionFilter(text);
  } catch (error) {
    throw error instanceof TextError
      ? new DataError('invalid-value', `the connections to flush: ${error.problem}`)
      : error;
  }
}

/** Flushes tracked connections from switches, on request or after a change. */
export class ConnectionFlusher {
  private readonly flushOn: (nodeId: string, text: string) => Promise<unknown>;

  constructor(private readonly rpcs: RpcRegistrar) {
    this.flushOn = rpcs.cluster.atOwner('flush-connections', (nodeId, text: string) => this.flushHere(nodeId, text));
    rpcs.atOwner('flowkeeper:flush-connections', (nodeId, input) => this.flushHere(nodeId, String(input.match ?? '')));
  }

  /** Validates `text` at once. Call the returned function with the switches that have confirmed the change. */
  afterChange(text: string): (nodeIds: readonly string[]) => Promise<void> {
    filterIn(text);
    const { broker, clock } = this.rpcs.manager;
    const flush = async (nodeId: string): Promise<void> => {
      if (syncModeOf(broker.config.root, nodeId) !== 'live')
        throw new Error(`${nodeId} still has its old rules; flush with the commit of its upgrade`);
      await this.flushOn(nodeId, text);
    };
    return async (nodeIds) => {
      if (nodeIds.length > 0) await sleep(clock, CACHE_LAG_MS);
      const outcomes = await Promise.allSettled(nodeIds.map(flush));
      const causes = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? messageOf(outcome.reason) : []));
      if (causes.length > 0)
        throw new DataError(
          'operation-failed',
          `the change stands, but connections were not flushed: ${listSome(causes)}`,
        );
    };
  }

  private flushHere(nodeId: string, text: string): Promise<undefined> {
    const wire = toWire(connectionFlush(filterIn(text)));
    return answering(async () => {
      const writer = await this.rpcs.framework.writerOf(nodeId);
      // As a job, the flush follows every acknowledged write.
      const [refusal] = await writer.run(() => sendConfirmed(writer.session.channel, [{ wire }]));
      if (!refusal) return undefined;
      const needs = 'flushing needs Open vSwitch, and release 3.1 for anything but a whole zone';
      throw new DataError(
        'operation-failed',
        `${nodeId} refused to flush connections with ${refusal.error.errorName}; ${needs}`,
        undefined,
        'refused',
      );
    });
  }
}
