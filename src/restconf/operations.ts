import type { FastifyReply } from 'fastify';
import { checkMayCall } from '../access/access.js';
import { quote, suggestion } from '../common/text.js';
import { objectIn } from '../model/data.js';
import { isInstanceFor, messageName } from '../yang/data/messages.js';
import { type DataPath, parentAt } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { ContainerNode, DataNode } from '../yang/schema.js';
import { notAllowed, notFound, RESTCONF_NAMESPACE } from './errors.js';
import type { Exchange } from './exchange.js';
import { parameters } from './query.js';

const nameIn = ({ target }: Exchange): string => target.replace(/^\/|\/$/g, '').replace(/%3a/i, ':');

export async function invokeOperation(exchange: Exchange): Promise<FastifyReply> {
  const { schema } = exchange.broker;
  const name = nameIn(exchange);
  const rpc = schema.rpcs.get(name);
  if (!rpc) throw notFound(`there is no RPC ${quote(name)}${suggestion(name, [...schema.rpcs.keys()])}`);
  return invoke(exchange, rpc, []);
}

/** Returns the handler of a POST whose URL ends in an action of a data resource (RFC 8040 3.6), if it does. */
export function actionAt(exchange: Exchange): (() => Promise<FastifyReply>) | undefined {
  const { schema, dialect, target } = exchange;
  if (schema.actions.size === 0) return undefined;
  const [, above = '', last = ''] = /^(.*)\/([^/]+)\/?$/.exec(target) ?? [];
  const given = last.replace(/%3a/i, ':');
  const namesakes = [...schema.actions.values()].filter(({ name, member }) => given === name || given === member);
  let instance: DataPath;
  try {
    instance = namesakes.length > 0 ? dialect.parsePath(schema, above) : [];
  } catch (error) {
    // In a legacy URL the last segment may be a key. A real error is reported when the whole path is parsed.
    if (error instanceof DataError) return undefined;
    throw error;
  }
  const fitting = namesakes.filter((each) => isInstanceFor(each, instance));
  const isOwn = ({ module }: DataNode): boolean => module === instance.at(-1)?.node.module;
  // An unprefixed name that a data node also has means an action only in the parent's own module.
  const action = fitting.find(isOwn) ?? (parentAt(schema, instance).children.has(given) ? undefined : fitting[0]);
  return action && (() => invoke(exchange, action, instance));
}

/** Returns a signal that fires if the client disconnects before it has its answer. */
function departureOf({ reply: { raw } }: Exchange): AbortSignal {
  const gone = new AbortController();
  if (raw.destroyed) gone.abort();
  raw.once('close', () => raw.writableEnded || gone.abort());
  return gone.signal;
}

async function invoke(exchange: Exchange, rpc: ContainerNode, instance: DataPath): Promise<FastifyReply> {
  parameters(exchange.query);
  checkMayCall(exchange.user, rpc);
  const body = await exchange.body(rpc, []);
  if (body?.output) throw new DataError('unknown-element', 'the body of an RPC holds "input", not "output"');
  const input = objectIn(body, 'input') ?? {};
  const output = await exchange.broker.rpcs.invoke(messageName(rpc), input, instance, departureOf(exchange));
  if (Object.values(output).some((value) => value !== undefined))
    return exchange.send(rpc, { output }, rpc.module, 'schema');
  const definesOutput = (rpc.children.get('output') as ContainerNode).children.size > 0;
  return exchange.reply.code(exchange.dialect.isLegacy && !definesOutput ? 200 : 204).send();
}

export async function listOperations(exchange: Exchange): Promise<FastifyReply> {
  const { schema, media, reply, dialect } = exchange;
  if (nameIn(exchange) !== '') {
    reply.header('allow', 'OPTIONS, POST');
    throw notAllowed('an RPC cannot be read; use POST');
  }
  const rpcs = [...schema.rpcs.values()];
  reply.type(media.type);
  if (media.format === 'xml') {
    return reply.send(
      `<operations xmlns="${RESTCONF_NAMESPACE}">${rpcs.map(({ name, module }) => `<${name} xmlns="${module.namespace}"/>`).join('')}</operations>`,
    );
  }
  const members = Object.fromEntries(rpcs.map(({ member }) => [member, [null]]));
  return reply.send(JSON.stringify({ [dialect.isLegacy ? 'operations' : 'ietf-restconf:operations']: members }));
}
