// `create-subscription` of RFC 5277.

import { checkMayAdminister } from '../access/access.js';
import { subscribeEverywhere } from '../broker/api/events.js';
import { runNow } from '../common/pausable.js';
import { messageName, messagesSchema, notificationDocument } from '../yang/data/messages.js';
import { valueAt } from '../yang/data/tree.js';
import type { DataNode } from '../yang/schema.js';
import type { ClientSession, NetconfOperation } from './context.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';
import { type FilterTerm, filterElements, select, termsOf } from './filter.js';

export const NETCONF_STREAMS = {
  NETCONF: 'Every notification.',
  'service-commit': 'Makes the subscriber a service handler. A filter on service names those that it takes.',
} as const;

async function becomeHandler(filter: Element | undefined, session: ClientSession): Promise<void> {
  checkMayAdminister(session.user);
  const tops = filter ? await filterElements(filter) : [];
  const named = tops.flatMap(({ children }) => children);
  // Refuse any other filter, since ignoring it would make the client the handler of every service.
  if (
    filter &&
    (named.length === 0 ||
      tops.some(({ name }) => name !== 'services-commit') ||
      named.some(({ name }) => name !== 'service'))
  )
    throw new ProtocolError(
      'invalid-value',
      "a handler's filter is <services-commit>, with a <service> for each service that it takes",
    );
  session.backend.services.addRemote(
    session.broker.scope,
    named.map(({ text }) => text),
    (announcement) => session.notify('clixon-controller:services-commit', announcement),
  );
}

/** Whether a term can select the data at the end of a path of schema nodes. */
function leadsTo({ node, inside }: FilterTerm, [first, ...rest]: readonly DataNode[]): boolean {
  if (node.member !== first?.member) return false;
  return !inside || inside.selectsAll || rest.length === 0 || inside.terms.some((term) => leadsTo(term, rest));
}

async function listen(filter: Element | undefined, session: ClientSession): Promise<void> {
  const { schema, broker } = session;
  const parent = messagesSchema(schema.notifications.values());
  const terms = filter && termsOf(schema, parent, await filterElements(filter));
  const chosen = [...schema.notifications.values()].filter(
    (node) => terms?.some((term) => leadsTo(term, [...(node.within ?? []), node])) ?? true,
  );
  if (terms && chosen.length === 0) throw new ProtocolError('invalid-value', 'the filter names no notification');
  await subscribeEverywhere(broker, chosen.map(messageName), (name, content) => {
    const { object, path } = notificationDocument(schema, name, content);
    if (!terms || valueAt(runNow(select(parent, object, terms)), path)) session.notify(name, content);
  });
}

export const createSubscription: NetconfOperation = async (request, session) => {
  request.checkChildren(['stream', 'filter', 'startTime', 'stopTime']);
  if (request.child('startTime') ?? request.child('stopTime'))
    throw new ProtocolError('operation-failed', 'notifications are not kept, so none can be replayed');
  if (session.isSubscribed) throw new ProtocolError('operation-failed', 'this session has a subscription already');
  // Clixon's own handlers name the stream after the notification.
  const stream = request.choice('stream', 'NETCONF', 'service-commit', 'services-commit');
  await (stream === 'NETCONF' ? listen : becomeHandler)(request.child('filter'), session);
  session.isSubscribed = true;
};
