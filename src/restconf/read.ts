import type { FastifyReply } from 'fastify';
import type { Pausable } from '../common/pausable.js';
import { quote } from '../common/text.js';
import { combineAt } from '../yang/data/combine.js';
import type { Data, DataObject } from '../yang/data/data.js';
import { type DataPath, type PathStep, parentAt } from '../yang/data/path.js';
import { documentOf, valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import { type DataNode, datastoreNode, only, type Schema } from '../yang/schema.js';
import type { EntityTags } from './entity-tags.js';
import type { Exchange } from './exchange.js';
import { parseFields } from './fields.js';
import { choice, parameters } from './query.js';
import { DEFAULTS_MODES, defaultInEffect, type Shape, type ShapeContext, shape, shapeContextAt } from './shape.js';

export type Content = 'all' | 'config' | 'nonconfig';

export function isWholeList({ node, keys }: PathStep): boolean {
  return (node.kind === 'list' || node.kind === 'leaf-list') && !keys;
}

function parseDepth(text: string = 'unbounded'): number {
  if (text === 'unbounded') return Number.POSITIVE_INFINITY;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new DataError('invalid-value', `query parameter "depth" must be 1 to 65535 or unbounded, not ${quote(text)}`);
}

function parseQuery(exchange: Exchange, target: DataNode): Shape & { content: Content | undefined } {
  const given = parameters(exchange.query, 'content', 'depth', 'fields', 'with-defaults');
  return {
    content: choice('content', given.content, 'all', 'config', 'nonconfig'),
    depth: parseDepth(given.depth),
    selection: given.fields === undefined || parseFields(exchange.schema, target, given.fields),
    defaults: choice('with-defaults', given['with-defaults'], ...DEFAULTS_MODES) ?? 'explicit',
  };
}

/** A leaf that is requested by name returns its default, provided that its parent exists. */
function* defaultAt(
  schema: Schema,
  root: DataObject,
  path: DataPath,
  around: ShapeContext | undefined,
): Pausable<Data | undefined> {
  const [step, above] = [path.at(-1), path.slice(0, -1)];
  const parent = valueAt(root, above) as DataObject | undefined;
  return step && !step.keys && parent
    ? yield* defaultInEffect(parentAt(schema, above), parent, step.node, around)
    : undefined;
}

/** Handles GET and HEAD. The legacy roots pass a fixed `content`. */
export async function readData(tags: EntityTags, exchange: Exchange, fixed?: Content): Promise<FastifyReply> {
  const { broker, media, reply, headers } = exchange;
  const path = exchange.path();
  const step = path.at(-1) ?? { node: datastoreNode(exchange.schema) };
  const { node } = step;
  const query = parseQuery(exchange, node);
  const content = fixed ?? query.content ?? 'all';
  await broker.config.sync();
  const state = content === 'config' ? undefined : await broker.operational.read(path);
  const config = content === 'nonconfig' ? {} : broker.config.root;
  const around = await runBounded(shapeContextAt(broker.schema, config, path));
  const value =
    (await runBounded(combineAt(node, path, config, state))) ??
    (await runBounded(defaultAt(broker.schema, config, path, around)));
  if (value === undefined) throw new DataError('data-missing', 'there is no data here', path);
  if (isWholeList(step) && media.format === 'xml') {
    throw new DataError(
      'invalid-value',
      `an XML document has one root; ask for one entry of "${node.name}", or for its parent`,
      path,
    );
  }
  const tag = content === 'nonconfig' ? undefined : tags.of(config, path, media.format);
  if (tag) reply.header('etag', tag);
  reply.header('cache-control', 'no-cache');
  // State changes without changing the tag, so only config can be "not modified".
  if (tag && content === 'config' && headers['if-none-match']?.includes(tag)) return reply.code(304).send();
  const shaped = await runBounded(shape(node, value, query, around));
  return exchange.send(only(node), documentOf(step, shaped), path[0]?.node.module);
}
