// `create-subscription` of RFC 5277.

import { checkMayWrite } from '../access/access.js';
import { subscribeEverywhere } from '../broker/api/events.js';
import { runNow } from '../common/pausable.js';
import type { Context, NetconfOperation } from './context.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';
import { filterElements, readFilter, select } from './filter.js';

export const NETCONF_STREAMS = {
  NETCONF: 'Every notification.',
  'service-commit': 'Makes the subscriber a service handler. A filter on service names those that it takes.',
} as const;

async function becomeHandler(filter: Element | undefined, context: Context): Promise<void> {
  checkMayWrite(context.user);
  const tops = filter ? await filterElements(filter) : [];
  const named = tops.flatMap(({ children }) => children);
  // A filter that was misread would make it the handler of everything.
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
  context.backend.services.addRemote(
    context.broker.scope,
    named.map(({ text }) => text),
    (announcement) => context.notify('clixon-controller:services-commit', announcement),
  );
}

async function listen(filter: Element | undefined, context: Context): Promise<void> {
  const { schema, broker } = context;
  const parent = { children: new Map(schema.notifications) };
  const terms = filter && (await readFilter(schema, parent, filter));
  if (terms?.length === 0) throw new ProtocolError('invalid-value', 'the filter names no notification');
  const names = new Set(terms?.map(({ node }) => node.member) ?? schema.notifications.keys());
  await subscribeEverywhere(broker, [...names], (name, content) => {
    if (!terms || name in runNow(select(parent, { [name]: content }, terms))) context.notify(name, content);
  });
}

export const createSubscription: NetconfOperation = async (request, context) => {
  request.checkChildren(['stream', 'filter', 'startTime', 'stopTime']);
  if (request.child('startTime') ?? request.child('stopTime'))
    throw new ProtocolError('operation-failed', 'notifications are not kept, so none can be replayed');
  if (context.isSubscribed) throw new ProtocolError('operation-failed', 'this session has a subscription already');
  // Clixon's own handlers ask for the stream by the notification's name.
  const stream = request.choice('stream', 'NETCONF', 'service-commit', 'services-commit');
  await (stream === 'NETCONF' ? listen : becomeHandler)(request.child('filter'), context);
  context.isSubscribed = true;
};
