// Invokes the RPCs and actions of the YANG modules.

import { checkMayCall } from '../access/access.js';
import type { DataObject } from '../yang/data/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { messageName, messagesSchema } from '../yang/data/messages.js';
import { type DataPath, entryStep } from '../yang/data/path.js';
import { readXml } from '../yang/encoding/xml-reader.js';
import { writeXml } from '../yang/encoding/xml-writer.js';
import { runBounded } from '../yang/heap.js';
import type { ContainerNode } from '../yang/schema.js';
import type { ClientSession, NetconfOperation } from './context.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';

interface Invocation {
  readonly operation: ContainerNode;
  readonly instance: DataPath;
  readonly input: DataObject;
}

type CallReply = Promise<Iterable<string> | undefined>;

const sideOf = (operation: ContainerNode, side: 'input' | 'output'): ContainerNode =>
  operation.children.get(side) as ContainerNode;

async function answer(
  { operation, instance, input }: Invocation,
  { schema, broker, departure }: ClientSession,
): CallReply {
  const result = await broker.rpcs.invoke(messageName(operation), input, instance, departure);
  return Object.values(result).some((value) => value !== undefined)
    ? writeXml(schema, sideOf(operation, 'output'), result, 'schema').chunks()
    : undefined;
}

export async function callRpc(operation: ContainerNode, request: Element, session: ClientSession): CallReply {
  checkMayCall(session.user, operation);
  const node = sideOf(operation, 'input');
  const input = await runBounded(
    readXml(session.schema, node, [{ node }], request.content, { around: request.namespaces }),
  );
  return answer({ operation, instance: [], input }, session);
}

function callsIn(object: DataObject, operation: ContainerNode, instance: DataPath = []): Invocation[] {
  const node = operation.within?.[instance.length];
  const value = object[(node ?? operation).member];
  if (value === undefined) return [];
  if (!node) return [{ operation, instance, input: value as DataObject }];
  if (node.kind !== 'list' || !(value instanceof KeyedList))
    return callsIn(value as DataObject, operation, [...instance, { node }]);
  return [...value].flatMap((entry) => callsIn(entry, operation, [...instance, entryStep(node, entry)]));
}

/** RFC 7950 7.15.2: the request holds the path to the instance, and inside it the action's element with its input. */
export const callAction: NetconfOperation = async (request, session) => {
  const { schema, user } = session;
  const actions = [...schema.actions.values()];
  const parent = messagesSchema(actions.map((action) => ({ ...action, children: sideOf(action, 'input').children })));
  const tree = await runBounded(readXml(schema, parent, [], request.content, { around: request.namespaces }));
  const [call, other] = actions.flatMap((action) => callsIn(tree, action));
  if (!call || other)
    throw new ProtocolError('bad-element', 'the request must name exactly one action', { 'bad-element': 'action' });
  checkMayCall(user, call.operation);
  return answer(call, session);
};
