import type { Broker } from '../../broker/api/broker.js';
import { matchData } from '../../forwarding/mapping/decompile/match.js';
import { rawMessageData } from '../../forwarding/mapping/decompile/raw-message.js';
import type { ModelData } from '../../model/data.js';
import { FlowRemovedReason } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import { errorName, errorTypeName } from '../../openflow/messages/errors.js';
import type { Envelope, MessageOf } from '../../openflow/messages/message.js';
import type { ReconciliationFramework } from '../../reconciliation/framework.js';
import { isReplaced } from '../../yang/compiler/replaced-modules.js';
import type { Schema } from '../../yang/schema.js';
import { connectorRef, nodeRef } from './ports.js';

const PACKET_IN_REASONS = ['no-match', 'send-to-controller', 'invalid-ttl'].map((name) => `packet-processing:${name}`);
const REMOVAL_REASONS = Object.keys(FlowRemovedReason).map((name) => `OFPRR_${name}`);

function packetData(
  schema: Schema,
  nodeId: string,
  { match, data, cookie, tableId, reason }: MessageOf<'packet_in'>,
): ModelData {
  const inPort = findField(match, 'in_port');
  return {
    ingress: inPort && connectorRef(schema, nodeId, Number(inPort.value)),
    payload: data.toString('base64'),
    'flow-cookie': cookie,
    'table-id': tableId,
    // The additional reasons of OpenFlow 1.5 only say where the output action was.
    'packet-in-reason': PACKET_IN_REASONS[reason] ?? PACKET_IN_REASONS[1],
    match: matchData(match),
  };
}

function removalData(flow: MessageOf<'flow_removed'>): ModelData {
  return {
    removed_reason: REMOVAL_REASONS[flow.reason],
    table_id: flow.tableId,
    priority: flow.priority,
    cookie: flow.cookie,
    'idle-timeout': flow.idleTimeout,
    'hard-timeout': flow.hardTimeout,
    duration_sec: flow.durationSec,
    duration_nsec: flow.durationNsec,
    packet_count: flow.packetCount,
    byte_count: flow.byteCount,
    match: matchData(flow.match),
  };
}

function errorData(error: MessageOf<'error'>, xid: number): ModelData {
  return {
    type: errorTypeName(error)?.toLowerCase().replaceAll('_', '-'),
    ...(error.experimenter === undefined
      ? { code: error.code }
      : { 'exp-type': error.code, 'experimenter-id': error.experimenter }),
    'error-name': errorName(error),
    'transaction-id': BigInt(xid),
    data: error.data.toString('hex'),
  };
}

/** Publishes the asynchronous messages of reconciled switches as notifications. */
export function publishSwitchEvents({ schema, notifications }: Broker, framework: ReconciliationFramework): void {
  function publish(nodeId: string, { message, xid }: Envelope): void {
    if (message.type === 'packet_in') {
      notifications.publish('packet-processing:packet-received', () => packetData(schema, nodeId, message));
    } else if (message.type === 'flow_removed') {
      notifications.publish('sal-flow:switch-flow-removed', () => ({
        node: nodeRef(schema, nodeId),
        ...removalData(message),
      }));
    } else if (message.type === 'experimenter') {
      const name = 'sal-experimenter-message:experimenter-message-from-dev';
      if (isReplaced(schema, name)) return;
      notifications.publish(name, () => ({
        node: nodeRef(schema, nodeId),
        ...rawMessageData(message),
      }));
    } else if (message.type === 'error') {
      const name =
        message.experimenter === undefined ? 'node-error-notification' : 'node-experimenter-error-notification';
      notifications.publish(`sal-flow:${name}`, () => ({ node: nodeRef(schema, nodeId), ...errorData(message, xid) }));
    }
  }
  framework.on('reconciled', ({ session }) =>
    session.channel.on('message', (envelope) => publish(session.nodeId, envelope)),
  );
}
