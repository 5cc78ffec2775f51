import type { FastifyReply } from 'fastify';
import { checkMayCall } from '../access/access.js';
import { quote, suggestion } from '../common/text.js';
import { objectIn } from '../model/data.js';
import { DataError } from '../yang/errors.js';
import type { ContainerNode } from '../yang/schema.js';
import { notAllowed, notFound, RESTCONF_NAMESPACE } from './errors.js';
import type { Exchange } from './exchange.js';
import { parameters } from './query.js';

const nameIn = ({ target }: Exchange): string => target.replace(/^\/|\/$/g, '').replace(/%3a/i, ':');

export async function invokeOperation(exchange: Exchange): Promise<FastifyReply> {
  const { schema, rpcs } = exchange.broker;
  parameters(exchange.query);
  const name = nameIn(exchange);
  const rpc = schema.rpcs.get(name);
  if (!rpc) throw notFound(`there is no RPC ${quote(name)}${suggestion(name, [...schema.rpcs.keys()])}`);
  checkMayCall(exchange.user, rpc);
  const body = await exchange.body(rpc, []);
  if (body?.output) throw new DataError('unknown-element', 'the body of an RPC holds "input", not "output"');
  const output = await rpcs.invoke(name, objectIn(body, 'input') ?? {});
  if (Object.values(output).some((value) => value !== undefined)) return exchange.send(rpc, { output }, rpc.module);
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
