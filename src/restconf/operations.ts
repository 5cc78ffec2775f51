import type { FastifyReply } from 'fastify';
import type { Broker } from '../broker/broker.js';
import { quote, suggestion } from '../common/text.js';
import { objectIn } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { HttpError } from './errors.js';
import type { Exchange } from './exchange.js';

export async function invokeOperation({ schema, rpcs }: Broker, exchange: Exchange): Promise<FastifyReply> {
  exchange.parameters();
  const name = exchange.target.replace(/^\/|\/$/g, '').replace(/%3a/i, ':');
  const rpc = schema.rpcs.get(name);
  if (!rpc)
    throw new HttpError(
      404,
      'invalid-value',
      `there is no RPC ${quote(name)}${suggestion(name, [...schema.rpcs.keys()])}`,
    );
  const body = await exchange.body(rpc, []);
  if (body?.output) throw new DataError('unknown-element', 'the body of an RPC holds "input", not "output"');
  const output = await rpcs.invoke(name, objectIn(body, 'input') ?? {});
  return output ? exchange.send(rpc, { output }) : exchange.reply.code(204).send();
}
