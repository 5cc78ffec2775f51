import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Broker } from '../broker/api/broker.js';
import { quote } from '../common/text.js';
import { listOf } from '../model/data.js';
import type { DataObject } from '../yang/data/data.js';
import { LIBRARY, LIBRARY_VERSION, libraryData } from '../yang/library.js';
import { type ContainerNode, type DataNode, only, type Schema, sourceOf } from '../yang/schema.js';
import { notFound } from './errors.js';
import type { Exchange } from './exchange.js';
import { openApiDocument } from './openapi.js';
import { STREAMS } from './streams.js';

// The discovery resources: host-meta, the API root, the YANG library and the capabilities.

const CAPABILITIES = [
  'defaults:1.0?basic-mode=explicit',
  'depth:1.0',
  'fields:1.0',
  'with-defaults:1.0',
  'yang-patch:1.0',
];

function monitoringData(baseUrl: string): DataObject {
  const access = (name: string): DataObject[] =>
    ['json', 'xml'].map((encoding) => ({ encoding, location: `${baseUrl}/rests/streams/${encoding}/${name}` }));
  const streams = Object.entries(STREAMS).map(([name, description]) => ({
    name,
    description,
    access: listOf('encoding', access(name)),
  }));
  return {
    capabilities: { capability: CAPABILITIES.map((name) => `urn:ietf:params:restconf:capability:${name}`) },
    streams: { stream: listOf('name', streams) },
  };
}

/** The data has absolute URLs, so call this once the server has its address. */
export async function publishSelfDescription({ schema, operational }: Broker, baseUrl: string): Promise<void> {
  await operational.update((draft) => {
    draft.put(LIBRARY, libraryData(schema, baseUrl));
    draft.put('ietf-restconf-monitoring:restconf-state', monitoringData(baseUrl));
  });
}

export async function readApiRoot(exchange: Exchange): Promise<FastifyReply> {
  const root = exchange.broker.schema.root.children.get('ietf-restconf:restconf') as ContainerNode;
  const version = { 'yang-library-version': LIBRARY_VERSION };
  if (exchange.target === '/yang-library-version')
    return exchange.send(only(root.children.get('yang-library-version') as DataNode), version);
  if (exchange.target.length > 1) throw notFound(NOTHING_HERE);
  return exchange.send(only(root), { [root.member]: { data: {}, operations: {}, ...version } });
}

export const NOTHING_HERE = 'nothing is served here; data is under /rests/data, and RPCs are under /rests/operations';

export function serveDiscovery(app: FastifyInstance, schema: Schema): void {
  app.get('/.well-known/host-meta', (_, reply) =>
    reply
      .type('application/xrd+xml')
      .send('<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0"><Link rel="restconf" href="/rests"/></XRD>'),
  );
  app.get('/.well-known/host-meta.json', async () => ({ links: [{ rel: 'restconf', href: '/rests' }] }));
  app.get<{ Params: { name: string } }>('/rests/modules/:name', ({ params: { name } }, reply) => {
    const source = sourceOf(schema, name);
    if (source === undefined) throw notFound(`there is no text of a module ${quote(name)} here`);
    return reply.type('application/yang').send(source);
  });
  let openApi: string | undefined;
  app.get('/openapi.json', (_, reply) => {
    openApi ??= JSON.stringify(openApiDocument(schema));
    return reply.type('application/json').send(openApi);
  });
}
