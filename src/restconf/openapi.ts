import { WHERE } from '../yang/data/order.js';
import {
  type ContainerNode,
  type DataNode,
  isParent,
  isStoredWhole,
  isUserOrdered,
  type LeafNode,
  type ListNode,
  type Module,
  POSITION,
  qualifiedName,
  type Schema,
} from '../yang/schema.js';
import type { LeafType } from '../yang/types.js';
import {
  ERROR,
  type OpenApiObject,
  protocolSchemas,
  schemaRef,
  streamPaths,
  YANG_PATCH_TYPE,
} from './openapi-protocol.js';
import { DEFAULTS_MODES } from './shape.js';

const MEDIA_TYPE = 'application/yang-data+json';
const DATA = '/rests/data';

function typeSchema({ base, names, members }: LeafType): OpenApiObject {
  const integer = /^(u?)int(8|16|32)$/.exec(base);
  if (integer) {
    const size = 2 ** Number(integer[2]);
    return {
      type: 'integer',
      minimum: integer[1] ? 0 : -size / 2,
      maximum: (integer[1] ? size : size / 2) - 1,
    };
  }
  if (base === 'anydata') return { type: 'object' };
  if (base === 'boolean') return { type: 'boolean' };
  if (base === 'empty') return { type: 'array', items: { type: 'null' }, minItems: 1, maxItems: 1 };
  if (members) return { anyOf: members.map(typeSchema) };
  return {
    type: 'string',
    ...(base === 'enumeration' && { enum: names }),
    ...(base.endsWith('int64') && { pattern: '^-?[0-9]+$' }),
    ...(base === 'decimal64' && { pattern: '^[+-]?[0-9]+(\\.[0-9]+)?$' }),
  };
}

function leafSchema({ type, default: fallback }: LeafNode): OpenApiObject {
  return { ...typeSchema(type), default: typeof fallback === 'bigint' ? String(fallback) : fallback };
}

function queryParameter(name: string, description: string, values?: readonly string[]): [string, OpenApiObject] {
  return [name, { name, in: 'query', description, schema: { type: 'string', ...(values && { enum: values }) } }];
}

const READ_PARAMETERS = [
  queryParameter('content', 'Config, state, or both.', ['all', 'config', 'nonconfig']),
  queryParameter('depth', 'Levels to show.'),
  queryParameter('fields', 'Nodes to show, as in a;b/c(d;e).'),
  queryParameter('with-defaults', 'What to do with default values.', DEFAULTS_MODES),
];

const WRITE_PARAMETERS = [
  queryParameter('wait', 'Answer once the switch has confirmed the write.', ['installed']),
  queryParameter('timeout', 'How long to wait, as in 5s.'),
  queryParameter('dry-run', 'Store nothing, and answer with the plan.', ['true', 'false']),
  queryParameter('message', 'For the revision.'),
  queryParameter('confirm-within', 'Revert the write unless flowkeeper:confirm-commit comes in this time, as in 2m.'),
  queryParameter(
    'flush-connections',
    'With wait, the tracked connections that its switches then forget, as in zone=5.',
  ),
  queryParameter('report', 'Answer with what was added, changed and removed, and with warnings.', ['true', 'false']),
  queryParameter('owner', "Keep the write to this owner's entries."),
  queryParameter('take-over', 'With owner, also take the entries of others.', ['true', 'false']),
  queryParameter('base-revision', 'Refuse the write if what it touches has changed since this revision.'),
  queryParameter('now', 'An urgent write: in an upgrade window it also goes to the live tables.', ['true', 'false']),
  queryParameter('transient', 'Make no revision, and let the flows leave config when they expire.', ['true', 'false']),
];

const PLACE_PARAMETERS = [
  queryParameter('insert', 'Where the entry goes in its list.', WHERE),
  queryParameter('point', 'The path of the entry that before and after refer to.'),
];

const referTo = (all: [string, OpenApiObject][]): OpenApiObject[] =>
  all.map(([name]) => ({ $ref: `#/components/parameters/${name}` }));

const STORED = { description: 'Stored.' };
const PATCH_BODY = { [YANG_PATCH_TYPE]: { schema: schemaRef('restconf.yang-patch') } };
const PATCH_STATUS = {
  description: 'The status of a YANG Patch. With dry-run or report, the answer is the plan or the report instead.',
  content: { [MEDIA_TYPE]: { schema: schemaRef('restconf.yang-patch-status') } },
};

/** A resource, as its own operations and those below it refer to it. */
interface ResourcePlace {
  readonly url: string;
  /** The members on the path to the resource. Unlike a counter, they stay the same when other modules are loaded. */
  readonly members: readonly string[];
  readonly module: Module | undefined;
  readonly keys: OpenApiObject[];
}

class OpenApiBuilder {
  readonly paths: OpenApiObject = {};
  readonly schemas: OpenApiObject = {};
  /** Groupings recur, so equal schemas are defined only once. */
  private readonly namesByText: Map<string, string> = new Map();
  private readonly operationIds: Set<string> = new Set();

  constructor(private readonly actions: readonly ContainerNode[]) {}

  /** Below flows, groups and meters only the paths to actions are listed, although any node can be addressed. */
  addResource(node: DataNode, above: ResourcePlace, isInRule: boolean = false): void {
    // An entry of a list without keys has no URL.
    if (!isParent(node) || (node.kind === 'list' && node.keys[0] === POSITION)) return;
    const own =
      node.kind === 'list'
        ? node.keys.map((key) => ({ key, name: key.startsWith(node.name) ? key : `${node.name}-${key}` }))
        : [];
    const url = `${above.url}/${qualifiedName(node, above.module)}${own.length > 0 ? `=${own.map(({ name }) => `{${name}}`)}` : ''}`;
    const parameters = [
      ...above.keys,
      ...own.map(({ key, name }) => ({
        name,
        in: 'path',
        required: true,
        schema: leafSchema(node.children.get(key) as LeafNode),
      })),
    ];
    const place = { url, members: [...above.members, node.member], module: node.module, keys: parameters };
    this.paths[url] = { parameters, ...this.methodsOf(node, place.members) };
    for (const action of this.actions.filter(({ within }) => within?.at(-1) === node))
      this.addOperation(
        action,
        `${url}/${qualifiedName(action, node.module)}`,
        [...place.members, action.name],
        parameters,
      );
    const isDeep = isInRule || isStoredWhole(node);
    for (const child of node.children.values())
      if (!isDeep || this.actions.some(({ within }) => within?.includes(child))) this.addResource(child, place, isDeep);
  }

  /** A YANG Patch of the whole datastore can change several switches and modules in one transaction. */
  addDatastore(): void {
    this.paths[DATA] = {
      patch: {
        operationId: this.operationId('patch', ['data']),
        tags: ['datastore'],
        summary: 'Apply a YANG Patch to config',
        parameters: referTo(WRITE_PARAMETERS),
        requestBody: { content: PATCH_BODY },
        responses: { 200: PATCH_STATUS, default: ERROR },
      },
    };
  }

  addOperation(rpc: ContainerNode, url: string, members: readonly string[], parameters?: OpenApiObject[]): void {
    const side = (name: string): OpenApiObject => ({ content: this.content([rpc.children.get(name) as DataNode]) });
    const responses = {
      200: { description: 'The output.', ...side('output') },
      204: { description: 'Done, with no output.' },
      default: ERROR,
    };
    const operationId = this.operationId('call', members);
    this.paths[url] = {
      parameters,
      post: { operationId, tags: [rpc.module.name], summary: rpc.name, requestBody: side('input'), responses },
    };
  }

  addStreams(notifications: Iterable<DataNode>): void {
    Object.assign(this.paths, streamPaths());
    Object.assign(this.schemas, protocolSchemas(this.properties(notifications, undefined)));
  }

  private methodsOf(node: ContainerNode | ListNode, members: readonly string[]): OpenApiObject {
    const content = this.content([node]);
    const head = (method: string, summary: string): OpenApiObject => ({
      operationId: this.operationId(method, members),
      tags: [node.module.name],
      summary: `${summary} ${node.name}`,
    });
    const write = (body: OpenApiObject | undefined, places: boolean = false): OpenApiObject => ({
      parameters: referTo([...WRITE_PARAMETERS, ...(places ? PLACE_PARAMETERS : [])]),
      requestBody: body && { content: body },
      responses: { '2XX': STORED, default: ERROR },
    });
    const children = [...node.children.values()].filter((child) => child.config && isParent(child));
    return {
      get: {
        ...head('get', 'Read'),
        parameters: referTo(READ_PARAMETERS),
        responses: { 200: { description: 'The data.', content }, default: ERROR },
      },
      ...(node.config && {
        put: { ...head('put', 'Create or replace'), ...write(content, isUserOrdered(node)) },
        patch: {
          ...head('patch', 'Merge into, or apply a YANG Patch to,'),
          ...write({ ...content, ...PATCH_BODY }),
          responses: { 200: PATCH_STATUS, 204: STORED, default: ERROR },
        },
        delete: { ...head('delete', 'Delete'), ...write(undefined) },
      }),
      ...(children.length > 0 && {
        post: { ...head('post', 'Create in'), ...write(this.content(children), children.some(isUserOrdered)) },
      }),
    };
  }

  /** Code generators turn the id into a function name and drop punctuation, so ids must differ in more than that. */
  private operationId(verb: string, members: readonly string[]): string {
    const base = [verb, ...members].join('_').replaceAll(':', '_');
    const bare = (id: string): string => id.replace(/[\W_]/g, '').toLowerCase();
    let id = base;
    for (let count = 2; this.operationIds.has(bare(id)); count++) id = `${base}_${count}`;
    this.operationIds.add(bare(id));
    return id;
  }

  private content(nodes: readonly DataNode[]): OpenApiObject {
    const schema = { type: 'object', additionalProperties: false, properties: this.properties(nodes, undefined) };
    return { [MEDIA_TYPE]: { schema } };
  }

  private properties(nodes: Iterable<DataNode>, module: Module | undefined): OpenApiObject {
    return Object.fromEntries(
      Array.from(nodes, (node) => {
        const item = isParent(node) ? this.objectSchema(node) : leafSchema(node);
        const value =
          node.kind === 'list' || node.kind === 'leaf-list'
            ? { type: 'array', items: item, maxItems: node.maxElements }
            : item;
        return [qualifiedName(node, module), node.config ? value : { ...value, readOnly: true }];
      }),
    );
  }

  private objectSchema(node: ContainerNode | ListNode): OpenApiObject {
    const required = node.kind === 'list' && !node.numbered && node.keys[0] !== POSITION ? node.keys : undefined;
    const schema = {
      type: 'object',
      additionalProperties: false,
      required,
      properties: this.properties(node.children.values(), node.module),
    };
    const text = JSON.stringify(schema);
    let name = this.namesByText.get(text);
    if (name === undefined) {
      name = node.name in this.schemas ? `${node.name}-${this.namesByText.size}` : node.name;
      this.namesByText.set(text, name);
      this.schemas[name] = schema;
    }
    return schemaRef(name);
  }
}

/** Derives an OpenAPI 3.1 document from the schema, for RFC 8040 with JSON. */
export function openApiDocument(schema: Schema): OpenApiObject {
  const builder = new OpenApiBuilder([...schema.actions.values()]);
  const top = { url: DATA, members: [], module: undefined, keys: [] };
  builder.addDatastore();
  for (const node of schema.root.children.values()) builder.addResource(node, top);
  for (const rpc of schema.rpcs.values()) builder.addOperation(rpc, `/rests/operations/${rpc.member}`, [rpc.member]);
  builder.addStreams(schema.notifications.values());
  return {
    openapi: '3.1.0',
    info: { title: 'flowkeeper', version: schema.modules.get('flowkeeper')?.revision },
    paths: builder.paths,
    components: {
      schemas: builder.schemas,
      parameters: Object.fromEntries([...READ_PARAMETERS, ...WRITE_PARAMETERS, ...PLACE_PARAMETERS]),
    },
  };
}
