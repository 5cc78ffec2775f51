import type { FastifyReply } from 'fastify';
import type { Broker } from '../broker/broker.js';
import type { Commit } from '../broker/datastore.js';
import type { Edit } from '../broker/edit.js';
import { MAX_DURATION_MS, parseDuration } from '../common/duration.js';
import type { Data, DataObject, LeafValue } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { KeyedList } from '../yang/keyed-list.js';
import { type DataPath, entryStep, formatPath, type PathStep, parentAt, parsePath } from '../yang/path.js';
import {
  type ContainerNode,
  type DataNode,
  isParent,
  type ListNode,
  type Parent,
  type Schema,
} from '../yang/schema.js';
import { mergeValues, valueAt } from '../yang/tree.js';
import { HttpError } from './errors.js';
import { choice, type Exchange } from './exchange.js';
import { RESTCONF_MODULE } from './media.js';

/** What the switches make of a write. */
export interface WriteEffects {
  /** Resolves when they have confirmed the commit, and rejects with the cause when they do not. */
  confirm(commit: Commit, timeoutMs: number): Promise<void>;
  /** What a rehearsed commit would send, as top-level data. */
  plan(commit: Commit): DataObject;
}

interface Item {
  readonly step: PathStep;
  readonly value: Data;
}

const DEFAULT_WAIT_MS = 30_000;

const only = (node: DataNode): Parent => ({ children: new Map([[node.member, node]]) });

/** Each container, leaf, list entry and leaf-list item directly in an object. */
function itemsOf(parent: Parent, object: DataObject): Item[] {
  return Object.entries(object).flatMap(([member, value]): Item[] => {
    const node = parent.children.get(member) as DataNode;
    if (value instanceof KeyedList)
      return Array.from(value, (entry) => ({ step: entryStep(node as ListNode, entry), value: entry }));
    if (Array.isArray(value)) return value.map((item: LeafValue) => ({ step: { node, keys: [item] }, value: item }));
    return value === undefined ? [] : [{ step: { node }, value }];
  });
}

function isWholeList({ node, keys }: PathStep): boolean {
  return (node.kind === 'list' || node.kind === 'leaf-list') && !keys;
}

/** The datastore resource of RFC 8040. */
export class DataResource {
  /** Stands for the datastore itself, which documents wrap in `ietf-restconf:data`. */
  private readonly datastore: ContainerNode;

  constructor(
    private readonly broker: Broker,
    private readonly schema: Schema,
    private readonly effects: WriteEffects,
  ) {
    const { children } = schema.root;
    this.datastore = {
      kind: 'container',
      name: 'data',
      member: 'data',
      module: RESTCONF_MODULE,
      config: true,
      cases: [],
      presence: false,
      internal: false,
      children,
    };
  }

  async get(exchange: Exchange): Promise<FastifyReply> {
    const path = parsePath(this.schema, exchange.target);
    const content = choice('content', exchange.parameters('content').content, 'all', 'config', 'nonconfig');
    const step = path.at(-1) ?? { node: this.datastore };
    const { node } = step;
    const operational = content === 'config' ? undefined : await this.broker.operational.read(path);
    const config = content === 'nonconfig' ? undefined : await this.broker.config.read(path);
    const value = mergeValues(node, operational, config);
    if (value === undefined) throw new DataError('data-missing', 'there is no data here', path);
    if (isWholeList(step) && exchange.media.format === 'xml') {
      throw new DataError(
        'invalid-value',
        `an XML document has one root; ask for one entry of "${node.name}", or for its parent`,
        path,
      );
    }
    const entries = node.kind === 'list' ? KeyedList.of(node.keys, [value as DataObject]) : [value as LeafValue];
    return exchange.send(only(node), { [node.member]: step.keys ? entries : value });
  }

  async put(exchange: Exchange): Promise<FastifyReply> {
    const path = this.writablePath(exchange);
    const target = path.at(-1)?.node ?? this.datastore;
    const above = path.slice(0, -1);
    const parent = path.length === 0 ? only(target) : parentAt(this.schema, above);
    const [item, extra] = await this.items(exchange, parent, above);
    if (item.step.node !== target || extra) {
      throw new DataError(
        'invalid-value',
        `the body of a PUT must hold exactly one "${target.name}", the one that the path names; POST to the parent takes several`,
        path,
      );
    }
    const edits: Edit[] =
      path.length === 0
        ? this.replaceDatastore(item.value as DataObject)
        : [{ operation: 'replace', path, value: item.value }];
    return this.write(exchange, edits, ({ before }) => (valueAt(before, path) === undefined ? 201 : 204));
  }

  async post(exchange: Exchange): Promise<FastifyReply> {
    const path = this.writablePath(exchange);
    const target = path.at(-1)?.node;
    if (target && !isParent(target))
      throw new DataError('invalid-value', `"${target.name}" can have no children; use PUT`, path);
    const items = await this.items(exchange, parentAt(this.schema, path), path);
    const edits = items.map(({ step, value }): Edit => ({ operation: 'create', path: [...path, step], value }));
    return this.write(exchange, edits, () => {
      exchange.reply.header('location', exchange.root + formatPath([...path, items[0].step]));
      return 201;
    });
  }

  async delete(exchange: Exchange): Promise<FastifyReply> {
    const path = this.writablePath(exchange);
    if (path.length === 0)
      throw new HttpError(405, 'operation-not-supported', 'the datastore itself cannot be deleted');
    return this.write(exchange, [{ operation: 'delete', path }], () => 204);
  }

  private writablePath(exchange: Exchange): DataPath {
    const path = parsePath(this.schema, exchange.target);
    const last = path.at(-1);
    if (last && !last.node.config)
      throw new HttpError(405, 'operation-not-supported', `"${last.node.name}" is state, and can only be read`);
    if (last && isWholeList(last)) {
      throw new DataError(
        'missing-element',
        `name one entry, as in ${last.node.name}=KEY, or write to the list's parent`,
        path,
      );
    }
    return path;
  }

  private async items(exchange: Exchange, parent: Parent, path: DataPath): Promise<[Item, ...Item[]]> {
    const [first, ...rest] = itemsOf(parent, (await exchange.body(parent, path)) ?? {});
    if (!first) throw new DataError('missing-element', 'the request has no data in its body', path);
    return [first, ...rest];
  }

  /** One edit for each top-level node that clients can see, so that the controller's own records stay. */
  private replaceDatastore(data: DataObject): Edit[] {
    return Array.from(this.schema.root.children.values(), (node): Edit => {
      const value = data[node.member];
      return value === undefined
        ? { operation: 'remove', path: [{ node }] }
        : { operation: 'replace', path: [{ node }], value };
    });
  }

  private async write(
    exchange: Exchange,
    edits: readonly Edit[],
    onStored: (commit: Commit) => number,
  ): Promise<FastifyReply> {
    const { config, schema } = this.broker;
    const parameters = exchange.parameters('wait', 'timeout', 'dry-run');
    const wait = choice('wait', parameters.wait, 'installed');
    const timeoutMs = parameters.timeout === undefined ? DEFAULT_WAIT_MS : parseDuration(parameters.timeout);
    if (timeoutMs === undefined || (parameters.timeout !== undefined && !wait)) {
      throw new DataError(
        'invalid-value',
        `query parameter "timeout" goes with wait=installed, and takes a time such as 500ms or 30s, up to ${MAX_DURATION_MS / 3_600_000}h`,
      );
    }
    if (choice('dry-run', parameters['dry-run'], 'true', 'false') === 'true') {
      return exchange.send(schema.root, this.effects.plan(await config.rehearse(() => edits)));
    }
    const commit = await config.update(() => edits);
    if (wait) await this.effects.confirm(commit, timeoutMs);
    return exchange.reply.code(onStored(commit)).send();
  }
}
