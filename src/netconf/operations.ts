// Dispatches a request to its operation, after checking the user's role.

import { checkMayAdminister, checkMayEdit } from '../access/access.js';
import { quote, suggestion } from '../common/text.js';
import type { ContainerNode } from '../yang/schema.js';
import { callAction, callRpc } from './calls.js';
import type { NetconfOperation } from './context.js';
import { READING, WRITING } from './datastores.js';
import { BASE, YANG } from './elements.js';
import { ProtocolError } from './errors.js';
import { getSchema } from './monitoring.js';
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

export const perform: NetconfOperation = async (request, session) => {
  const { name, namespace } = request;
  const namesakes = [...session.schema.rpcs.values()].filter((rpc) => rpc.name === name);
  const isAction = namespace === YANG || (namespace === '' && namesakes.length === 0);
  if (name === 'action' && isAction) return callAction(request, session);
  const named = namesakes.find((rpc) => rpc.module.namespace === namespace);
  // Module ietf-netconf only describes the operations that are implemented here.
  if (named && namespace !== BASE) return callRpc(named, request, session);
  const isProtocol = namespace === '' || namespace.startsWith('urn:ietf:params:xml:ns:');
  const operation = isProtocol ? (FOR_ALL.get(name) ?? FOR_ADMINS.get(name)) : undefined;
  if (operation && name === 'edit-config') checkMayEdit(session.user, false);
  else if (operation && !FOR_ALL.has(name)) checkMayAdminister(session.user);
  if (operation) return operation(request, session);
  if (isProtocol && namesakes.length === 1) return callRpc(namesakes[0] as ContainerNode, request, session);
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
