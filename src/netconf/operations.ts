// Which operation a request means, and who may ask for it.

import { checkMayCall, checkMayWrite } from '../access/access.js';
import { runPaced } from '../common/pausable.js';
import { quote, suggestion } from '../common/text.js';
import { readXml } from '../yang/encoding/xml-reader.js';
import { writeXml } from '../yang/encoding/xml-writer.js';
import type { ContainerNode } from '../yang/schema.js';
import type { NetconfOperation } from './context.js';
import { READING, WRITING } from './datastores.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';
import { getSchema } from './monitoring.js';
import type { NetconfSession } from './session.js';
import { createSubscription } from './subscriptions.js';

const closeSession: NetconfOperation = (_, session) => session.release();

const killSession: NetconfOperation = async (request, { id, backend }) => {
  request.checkChildren(['session-id']);
  const given = request.required('session-id').text.trim();
  const victim = backend.sessions.get(Number(given));
  if (!victim || victim.id === id)
    throw new ProtocolError('invalid-value', `there is no other session ${quote(given)}`);
  await victim.end(`session ${id} killed it`);
};

const FOR_ALL: ReadonlyMap<string, NetconfOperation> = new Map(
  Object.entries({
    ...READING,
    'get-schema': getSchema,
    'create-subscription': createSubscription,
    'close-session': closeSession,
  }),
);
const FOR_ADMINS: ReadonlyMap<string, NetconfOperation> = new Map(
  Object.entries({ ...WRITING, 'kill-session': killSession }),
);

async function invoke(
  rpc: ContainerNode,
  request: Element,
  { schema, broker, user }: NetconfSession,
): Promise<Iterable<string> | undefined> {
  checkMayCall(user, rpc);
  const [input, output] = ['input', 'output'].map((name) => rpc.children.get(name)) as [ContainerNode, ContainerNode];
  const given = await runPaced(
    readXml(schema, input, [{ node: input }], request.content, { around: request.namespaces }),
  );
  const result = await broker.rpcs.invoke(rpc.member, given);
  return Object.values(result).some((value) => value !== undefined)
    ? writeXml(schema, output, result).chunks()
    : undefined;
}

export const perform: NetconfOperation = async (request, session) => {
  const { name, namespace } = request;
  const namesakes = [...session.schema.rpcs.values()].filter((rpc) => rpc.name === name);
  const named = namesakes.find((rpc) => rpc.module.namespace === namespace);
  if (named) return invoke(named, request, session);
  const isProtocol = namespace === '' || namespace.startsWith('urn:ietf:params:xml:ns:');
  const operation = isProtocol ? (FOR_ALL.get(name) ?? FOR_ADMINS.get(name)) : undefined;
  if (operation && !FOR_ALL.has(name)) checkMayWrite(session.user);
  if (operation) return operation(request, session);
  if (isProtocol && namesakes.length === 1) return invoke(namesakes[0] as ContainerNode, request, session);
  const known = [...FOR_ALL.keys(), ...FOR_ADMINS.keys(), ...[...session.schema.rpcs.values()].map((rpc) => rpc.name)];
  const hint =
    namesakes.length > 0
      ? `; it is in ${namesakes.map((rpc) => rpc.module.namespace).join(' or ')}`
      : suggestion(name, known);
  throw new ProtocolError(
    'operation-not-supported',
    `there is no operation ${quote(name)} in namespace ${quote(namespace)}${hint}`,
  );
};
