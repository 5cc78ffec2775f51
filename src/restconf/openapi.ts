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
import { DEFAULTS_MODES } from './shape.js';

type OpenApiObject = Record<string, unknown>;

const MEDIA_TYPE = 'application/yang-data+json';
const ERROR = { description: 'An error document of RFC 8040 section 7.1.' };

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
];

const PLACE_PARAMETERS = [
  queryParameter('insert', 'Where the entry goes in its list.', WHERE),
  queryParameter('point', 'The path of the entry that before and after refer to.'),
];

const referTo = (all: [string, OpenApiObject][]): OpenApiObject[] =>
  all.map(([name]) => ({ $ref: `#/components/parameters/${name}` }));

class OpenApiBuilder {
  readonly paths: OpenApiObject = {};
  readonly schemas: OpenApiObject = {};
  /** Groupings recur, so equal schemas are stated once. */
  private readonly namesByText: Map<string, string> = new Map();

  constructor(private readonly actions: readonly ContainerNode[]) {}

  /** Below flows, groups and meters only the way to an action is listed, although any node can be addressed. */
  addResource(
    node: DataNode,
    above: string,
    parentModule: Module | undefined,
    keys: OpenApiObject[],
    isInRule: boolean = false,
  ): void {
    // An entry of a list without keys has no URL.
    if (!isParent(node) || (node.kind === 'list' && node.keys[0] === POSITION)) return;
    const own =
      node.kind === 'list'
        ? node.keys.map((key) => ({ key, name: key.startsWith(node.name) ? key : `${node.name}-${key}` }))
        : [];
    const url = `${above}/${qualifiedName(node, parentModule)}${own.length > 0 ? `=${own.map(({ name }) => `{${name}}`)}` : ''}`;
    const parameters = [
      ...keys,
      ...own.map(({ key, name }) => ({
        name,
        in: 'path',
        required: true,
        schema: leafSchema(node.children.get(key) as LeafNode),
      })),
    ];
    const document = this.document([node]);
    const tags = [node.module.name];
    const write = (summary: string, requestBody?: OpenApiObject, places: boolean = false): OpenApiObject => ({
      tags,
      summary,
      parameters: referTo([...WRITE_PARAMETERS, ...(places ? PLACE_PARAMETERS : [])]),
      requestBody,
      responses: { '2XX': { description: 'Stored.' }, default: ERROR },
    });
    const children = [...node.children.values()].filter((child) => child.config && isParent(child));
    this.paths[url] = {
      parameters,
      get: {
        tags,
        summary: `Read ${node.name}`,
        parameters: referTo(READ_PARAMETERS),
        responses: { 200: { description: 'The data.', ...document }, default: ERROR },
      },
      ...(node.config && {
        put: write(`Create or replace ${node.name}`, document, isUserOrdered(node)),
        patch: write(`Merge into ${node.name}`, document),
        delete: write(`Delete ${node.name}`),
      }),
      ...(children.length > 0 && {
        post: write(`Create in ${node.name}`, this.document(children), children.some(isUserOrdered)),
      }),
    };
    for (const action of this.actions.filter(({ within }) => within?.at(-1) === node))
      this.addOperation(action, `${url}/${qualifiedName(action, node.module)}`, parameters);
    const isDeep = isInRule || isStoredWhole(node);
    for (const child of node.children.values())
      if (!isDeep || this.actions.some(({ within }) => within?.includes(child)))
        this.addResource(child, url, node.module, parameters, isDeep);
  }

  addOperation(rpc: ContainerNode, url: string, parameters?: OpenApiObject[]): void {
    const side = (name: string): OpenApiObject => this.document([rpc.children.get(name) as DataNode]);
    const responses = {
      200: { description: 'The output.', ...side('output') },
      204: { description: 'Done, with no output.' },
      default: ERROR,
    };
    this.paths[url] = {
      parameters,
      post: { tags: [rpc.module.name], summary: rpc.name, requestBody: side('input'), responses },
    };
  }

  private document(nodes: readonly DataNode[]): OpenApiObject {
    const schema = { type: 'object', additionalProperties: false, properties: this.properties(nodes, undefined) };
    return { content: { [MEDIA_TYPE]: { schema } } };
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
    return { $ref: `#/components/schemas/${name}` };
  }
}

/** OpenAPI 3.1 for the RFC 8040 form in JSON, derived from the schema. */
export function openApiDocument(schema: Schema): OpenApiObject {
  const builder = new OpenApiBuilder([...schema.actions.values()]);
  for (const node of schema.root.children.values()) builder.addResource(node, '/rests/data', undefined, []);
  for (const rpc of schema.rpcs.values()) builder.addOperation(rpc, `/rests/operations/${rpc.member}`);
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
