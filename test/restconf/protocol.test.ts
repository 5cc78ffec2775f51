import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { NODES, nodeUrl, tableUrl, UPGRADE, WAIT } from '../support/client.js';
import { flow, group, line, meter, output } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';

const FLOW = `${tableUrl()}/flow=f`;
const XML = { accept: 'application/xml' };

async function withFlow(more: object = {}) {
  const lab = await Lab.start();
  await lab.client.store(flow('f', 1, output(2), more));
  return { lab, client: lab.client };
}

test('HEAD has the headers of GET, and OPTIONS tells the methods of a resource', async () => {
  const { client } = await withFlow();
  const [get, head] = [await client.get(FLOW), await client.send('HEAD', FLOW)];
  expect([head.status, head.text, head.headers.etag, head.headers['content-length']]).toEqual([
    200,
    '',
    get.headers.etag,
    get.headers['content-length'],
  ]);
  const options = async (url: string) => (await client.send('OPTIONS', url)).ok().headers;
  expect(await options(FLOW)).toMatchObject({
    allow: 'OPTIONS, HEAD, GET, PUT, POST, PATCH, DELETE',
    'accept-patch': expect.stringContaining('yang-patch+json'),
  });
  expect((await options('/rests/data/flowkeeper:status')).allow).toBe('OPTIONS, HEAD, GET');
  expect((await options('/rests/operations/sal-flow:add-flow')).allow).toBe('OPTIONS, POST');
});

test('plain PATCH merges, and does not create its target', async () => {
  const { client } = await withFlow();
  expect((await client.send('PATCH', FLOW, { flow: [{ id: 'f', priority: 7 }] })).status).toBe(204);
  await client.send('PATCH', tableUrl(), { table: [{ id: 0, flow: [flow('g', 2)] }] });
  expect((await client.get(`${tableUrl()}/flow`)).output).toEqual([
    flow('f', 1, output(2), { priority: 7 }),
    flow('g', 2),
  ]);
  expect((await client.send('PATCH', `${tableUrl()}/flow=x`, { flow: [{ id: 'x' }] })).status).toBe(404);
});

describe('YANG Patch', () => {
  const patch = (client, edits: object[], query = '') =>
    client.send(
      'PATCH',
      nodeUrl() + query,
      {
        'ietf-yang-patch:yang-patch': {
          'patch-id': 'p',
          edit: edits.map((edit, index) => ({ 'edit-id': `e${index}`, ...edit })),
        },
      },
      { 'content-type': 'application/yang-patch+json' },
    );
  const create = { operation: 'create', target: '/table=0/flow=g', value: { flow: [flow('g', 2)] } };

  test('applies its edits in order, as one write', async () => {
    const { lab, client } = await withFlow();
    const sim = await lab.attach();
    const edits = [
      create,
      {
        value: { priority: 5 },
        operation: 'replace',
        target: "/flow-node-inventory:table[id='0']/flow[id='g']/priority",
      },
      { operation: 'merge', target: '/', value: { node: [{ id: 'openflow:1', meter: [meter(1)] }] } },
      { operation: 'delete', target: 'table=0/flow=f' },
      { operation: 'remove', target: '/group=9' },
    ];
    expect((await patch(client, edits, WAIT)).json).toEqual({
      'ietf-yang-patch:yang-patch-status': { 'patch-id': 'p', ok: [null] },
    });
    expect(sim.tables.lines()).toEqual([line(2, 'output:2', 5), expect.stringMatching(/^meter=1/)]);
  });

  test.each([
    [{ operation: 'create', target: '/table=0/flow=f', value: { flow: [flow('f', 3)] } }, 409, 'data-exists'],
    [{ operation: 'delete', target: '/group=9' }, 404, 'data-missing'],
    [{ operation: 'replace', target: '/table=0/flow=f/priority', value: { priority: 'high' } }, 400, 'invalid-value'],
    [{ operation: 'delete', target: '/table=0/flow=f/match/ethernet-match' }, 400, 'invalid-value'],
    [{ operation: 'move', target: '/table=0/flow=f' }, 400, 'invalid-value'],
    [{ operation: 'merge', target: '/table=0/flow=f' }, 400, 'missing-element'],
  ])('stores nothing, and names the edit, when %j fails', async (edit, status, tag) => {
    const { client } = await withFlow();
    const reply = await patch(client, [create, edit]);
    expect([reply.status, Object.values(reply.json)[0]['edit-status'].edit]).toMatchObject([
      status,
      [{ 'edit-id': 'e1', errors: { error: [{ 'error-tag': tag }] } }],
    ]);
    expect((await client.get(`${tableUrl()}/flow`)).output).toEqual([flow('f', 1)]);
  });

  test('comes in XML too', async () => {
    const { client } = await withFlow();
    const namespace = 'urn:ietf:params:xml:ns:yang:ietf-yang-patch';
    const value =
      '<value>\n<flow xmlns="urn:opendaylight:flow:inventory"><id>g</id><flow-name>a&lt;b</flow-name></flow>\n</value >';
    const body = `<yang-patch xmlns="${namespace}"><patch-id>p</patch-id><edit><edit-id>1</edit-id><operation>create</operation><target>/flow=g</target>${value}</edit></yang-patch>`;
    const send = () => client.send('PATCH', tableUrl(), body, { 'content-type': 'application/yang-patch+xml', ...XML });
    expect((await send()).text).toBe(
      `<yang-patch-status xmlns="${namespace}"><patch-id>p</patch-id><ok/></yang-patch-status>`,
    );
    expect((await client.get(`${tableUrl()}/flow=g`)).output).toEqual([{ id: 'g', 'flow-name': 'a<b' }]);
    expect((await send()).text).toMatch(/<edit-id>1<\/edit-id><errors><error>.*data-exists/);
  });
});

describe('query parameters', () => {
  test.each([
    ['depth=1', { id: 'f' }],
    ['depth=2', { id: 'f', priority: 10, match: {}, instructions: {}, strict: false }],
    [
      'fields=priority;match(ipv4-destination;ethernet-match/ethernet-type)',
      { id: 'f', priority: 10, match: flow('f', 1).match },
    ],
    ['fields=match&depth=2', { id: 'f', match: { 'ipv4-destination': '10.0.0.1/32', 'ethernet-match': {} } }],
    ['with-defaults=trim&odl-pretty-print=true', flow('f', 1)],
    [
      'with-defaults=report-all-tagged&fields=strict',
      { id: 'f', strict: false, '@strict': { 'ietf-netconf-with-defaults:default': true } },
    ],
  ])('%s', async (query, expected) => {
    const { client } = await withFlow({ strict: false });
    expect((await client.get(`${FLOW}?${query}`)).output).toEqual([expected]);
  });

  test('a default shows with report-all, and when its leaf is asked for', async () => {
    const { client } = await withFlow();
    expect((await client.get(`${FLOW}?with-defaults=report-all`)).output).toEqual([
      flow('f', 1, output(2), { strict: false }),
    ]);
    expect((await client.get(`${FLOW}?with-defaults=report-all-tagged`, XML)).text).toMatch(
      /<strict xmlns:wd="[^"]+" wd:default="true">false/,
    );
    expect((await client.get(`${FLOW}/strict`)).output).toBe(false);
  });

  test.each([
    'depth=0',
    'fields=',
    'fields=match(',
    'fields=priorty',
    'fields=priority/x',
    'with-defaults=all',
    'insert=first',
  ])('%s is refused', async (query) => {
    expect((await (await withFlow()).client.get(`${FLOW}?${query}`)).status).toBe(400);
  });
});

test('an entity tag guards a write against a lost update', async () => {
  const { client } = await withFlow();
  const tagOf = async (url: string) => (await client.get(url)).headers.etag;
  const [tag, tableTag] = [await tagOf(FLOW), await tagOf(tableUrl())];
  await client.store(flow('other', 9));
  expect([await tagOf(FLOW), (await tagOf(tableUrl())) === tableTag]).toEqual([tag, false]);
  expect((await client.get(`${FLOW}?content=config`, { 'if-none-match': tag })).status).toBe(304);

  const put = (host: number, headers: object) => client.send('PUT', FLOW, { flow: [flow('f', host)] }, headers);
  const racers = await Promise.all([2, 3, 4].map((host) => put(host, { 'if-match': tag })));
  expect(racers.map(({ status }) => status).sort()).toEqual([204, 412, 412]);
  expect(racers.find(({ status }) => status === 204).headers.etag).toBe(await tagOf(FLOW));
  expect((await put(5, { 'if-none-match': '*' })).status).toBe(412);
  expect((await client.send('DELETE', FLOW, undefined, { 'if-match': tag })).status).toBe(412);
});

test('a client can find the API, its RPCs, its streams and the text of its modules', async () => {
  const { client } = await Lab.start();
  expect((await client.get('/.well-known/host-meta')).text).toContain('<Link rel="restconf" href="/rests"/>');
  expect((await client.get('/rests')).json).toEqual({
    'ietf-restconf:restconf': { data: {}, operations: {}, 'yang-library-version': '2016-06-21' },
  });
  expect((await client.get('/rests/yang-library-version')).json).toEqual({
    'ietf-restconf:yang-library-version': '2016-06-21',
  });
  const rpcs = Object.keys((await client.get('/rests/operations')).output);
  expect(rpcs).toContain('sal-flow:add-flow');
  for (const name of rpcs) expect([name, (await client.rpc(name, {})).status]).not.toEqual([name, 501]);

  const { module } = (await client.get('/rests/data/ietf-yang-library:modules-state')).output;
  const inventory = module.find(({ name }) => name === 'flow-node-inventory');
  expect(inventory).toMatchObject({
    revision: '2013-08-19',
    namespace: 'urn:opendaylight:flow:inventory',
    'conformance-type': 'implement',
  });
  expect((await client.get(new URL(inventory.schema).pathname)).text).toBe(
    readFileSync('yang/flow-node-inventory.yang', 'utf8'),
  );

  const { streams, capabilities } = (await client.get('/rests/data/ietf-restconf-monitoring:restconf-state')).output;
  expect(capabilities.capability).toContain('urn:ietf:params:restconf:capability:yang-patch:1.0');
  const locations = streams.stream.flatMap(({ access }) =>
    access.map(({ location }) => location.split('/streams/')[1]),
  );
  expect(await Promise.all(locations.map((location) => client.subscribe(location)))).toHaveLength(6);
});

test('the OpenAPI document is valid, and so are the documents that it describes', async () => {
  const { lab, client } = await withFlow({ cookie: 5 });
  await lab.attach();
  await client.install(group(1, output(2)), meter(1));
  const document = (await client.get('/openapi.json')).json;
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  const path = '/rests/data/opendaylight-inventory:nodes/node={node-id}';
  expect(Object.keys(document.paths[`${path}/flow-node-inventory:table={table-id}/flow={flow-id}`])).toEqual([
    'parameters',
    'get',
    'put',
    'patch',
    'delete',
    'post',
  ]);
  const { schema } = document.paths[path].get.responses[200].content['application/yang-data+json'];
  const validate = new Ajv2020({ strict: false }).compile({ ...schema, components: document.components });
  const node = (await client.get(nodeUrl())).json;
  expect(validate(node), JSON.stringify(validate.errors)).toBe(true);
  node['opendaylight-inventory:node'][0]['flow-node-inventory:table'][0].flow[0].priority = 65536;
  expect(validate(node)).toBe(false);

  const ids = Object.values(document.paths).flatMap(({ parameters: _, ...methods }) =>
    Object.values(methods).map(({ operationId }) => operationId),
  );
  expect(ids).toEqual(
    expect.arrayContaining(['put_opendaylight-inventory_nodes_node_table_flow', 'call_flowkeeper_commit-all']),
  );
  expect([new Set(ids).size, ids.filter((id) => !/^[a-z]+_[\w.-]*[^\d]$/.test(id))]).toEqual([ids.length, []]);

  const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(
    { components: document.components },
    'api',
  );
  const expectToFit = ({ $ref }, value: object) =>
    expect(ajv.validate(`api${$ref}`, value), ajv.errorsText()).toBe(true);
  const streams = Object.keys(document.paths).filter((url) => url.startsWith('/rests/streams/'));
  const events = await Promise.all(streams.map((url) => client.subscribe(url.replace('/rests/streams/', ''))));
  const { requestBody, responses } = document.paths['/rests/data'].patch;
  const edit = [
    { 'edit-id': '1', operation: 'delete', target: '/opendaylight-inventory:nodes/node=openflow:1/meter=1' },
  ];
  const patch = { 'ietf-yang-patch:yang-patch': { 'patch-id': 'p', edit } };
  expectToFit(requestBody.content['application/yang-patch+json'].schema, patch);
  for (const status of [200, 404]) {
    const answer = await client.send('PATCH', '/rests/data', patch, { 'content-type': 'application/yang-patch+json' });
    expect(answer.status).toBe(status);
    expectToFit(responses[200].content['application/yang-data+json'].schema, answer.json);
  }
  await lab.attach('live', lab.simulate(2n));
  await eventually(() => events.length === 3 && events.every(({ length }) => length > 0));
  for (const event of events.flat()) expectToFit({ $ref: '#/components/schemas/restconf.event' }, JSON.parse(event));
});

describe('the legacy form', () => {
  const NODE = '/restconf/config/opendaylight-inventory:nodes/node/openflow:1';

  test('has its own paths, codes and JSON', async () => {
    const lab = await Lab.start();
    const { client } = lab;
    await lab.attach();
    const url = `${NODE}/table/0/flow/a%2Fb,c`;
    const body = '{"flow":[{"id":"a/b,c","cookie":18446744073709551615}]}';
    const posted = await client.send('POST', `${NODE}/table/0/`, body, {
      'content-type': 'application/yang.data+json',
    });
    expect([posted.status, posted.headers.location]).toEqual([
      204,
      `${NODE}/flow-node-inventory:table/0/flow/a%2Fb%2Cc`,
    ]);
    expect((await client.get(url)).text).toBe(body.replace('flow', 'flow-node-inventory:flow'));
    expect(Object.keys((await client.get(NODE)).json)).toEqual(['node']);
    const statuses = [];
    for (const [method, data] of [['POST', body], ['PUT', body], ['DELETE'], ['PUT', body], ['DELETE'], ['DELETE']]) {
      statuses.push((await client.send(method, method === 'POST' ? `${NODE}/table/0` : url, data)).status);
    }
    expect(statuses).toEqual([409, 200, 200, 201, 200, 404]);
    expect((await client.get(url)).json.errors.error).toMatchObject([
      { 'error-type': 'application', 'error-tag': 'data-missing' },
    ]);

    const topology = await client.get('/restconf/operational/network-topology:network-topology/topology/flow:1');
    expect(topology.json.topology[0].node[0]['opendaylight-topology-inventory:inventory-node-ref']).toBe(
      "/opendaylight-inventory:nodes/opendaylight-inventory:node[opendaylight-inventory:id='openflow:1']",
    );
    expect((await client.send('PUT', url.replace('config', 'operational'), body)).status).toBe(405);
  });

  test('drives an upgrade, and answers RPCs with its own codes', async () => {
    const lab = await Lab.start();
    await lab.attach();
    const rpc = (name: string, id = 1) =>
      lab.client.send('POST', `/restconf/operations/${name}`, {
        input: {
          node: `/opendaylight-inventory:nodes/opendaylight-inventory:node[opendaylight-inventory:id='openflow:${id}']`,
        },
      });
    await lab.client.put(
      '/restconf/config/odl-serviceutils-upgrade:upgrade-config/',
      '<upgrade-config xmlns="urn:opendaylight:serviceutils:upgrade"><upgradeInProgress>true</upgradeInProgress></upgrade-config>',
    );
    expect((await rpc('arbitrator-reconcile:commit-active-bundle')).json).toEqual({ output: { result: true } });
    const replies = [
      await rpc('arbitrator-reconcile:get-active-bundle'),
      await rpc('flow-capable-transaction:send-barrier'),
      await rpc('flow-capable-transaction:send-barrier', 2),
    ];
    expect(replies.map(({ status }) => status)).toEqual([204, 200, 501]);
  });
});

describe('streams of data changes', () => {
  const changesIn = (events: string[]) =>
    events.map((event) =>
      JSON.parse(event)['ietf-restconf:notification']['flowkeeper:data-changed'].change.map(
        ({ operation, path }) => `${operation} ${path.split('/').at(-1)}`,
      ),
    );

  test('give one event for each commit that changes something under the path', async () => {
    const { client } = await withFlow();
    const [all, flows, xml] = await Promise.all(
      ['json/config', 'json/config/opendaylight-inventory:nodes/node/table/flow', 'xml/config'].map((path) =>
        client.subscribe(path),
      ),
    );
    await client.store(flow('f', 1), flow('f', 2, output(2), { 'flow-name': 'two\nlines' }), meter(1));
    await client.putNode([flow('g', 3)]);
    await client.put(UPGRADE, { 'upgrade-config': {} });
    await client.delete(NODES);
    await eventually(() => all.length === 5 && flows.length === 3 && xml.length === 5);
    expect(changesIn(flows)).toEqual([['updated flow=f'], ['deleted flow=f', 'created flow=g'], ['deleted flow=g']]);
    expect(changesIn(all).flat()).toEqual([
      'updated flow=f',
      'created flow-node-inventory:meter=1',
      'deleted flow=f',
      'created flow=g',
      'deleted flow-node-inventory:meter=1',
      'created odl-serviceutils-upgrade:upgrade-config',
      'deleted opendaylight-inventory:nodes',
    ]);
    expect(JSON.parse(flows[1])['ietf-restconf:notification']).toMatchObject({
      eventTime: expect.any(String),
      'flowkeeper:data-changed': { change: [{}, { data: { 'flow-node-inventory:flow': [flow('g', 3)] } }] },
    });
    expect(xml[0]).toMatch(
      /^<notification [^>]*><eventTime>.*<operation>updated<\/operation><data><flow .*two\nlines.*<\/notification>$/s,
    );
  });

  test('cut off a reader that falls too far behind, and no other', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    const { hostname, port } = new URL(lab.client.base);
    const slow = connect(Number(port), hostname).on('error', () => undefined);
    onTestFinished(() => void slow.destroy());
    slow.write('GET /rests/streams/json/NETCONF HTTP/1.1\r\nHost: localhost\r\n\r\n');
    await once(slow, 'data');
    slow.pause();
    const prompt = await lab.client.subscribe('json/NETCONF');
    const packet = encodeMessage({
      type: 'packet_in',
      bufferId: 0xffffffff,
      totalLength: 1000,
      reason: 0,
      tableId: 0,
      cookie: 0n,
      match: [],
      data: Buffer.alloc(1000),
    });
    for (
      let sent = 1000;
      sent <= 60_000 && !lab.logged.some((message) => message.includes('messages behind'));
      sent += 1000
    ) {
      sim.socket?.write(Buffer.concat(Array(1000).fill(packet)));
      await eventually(() => prompt.length === sent);
    }
    expect(lab.logged.filter((message) => message.includes('messages behind'))).toHaveLength(1);
  });

  test.each(['json/nothing', 'json/config/no:such', 'json/NETCONF?filter=/no:such'])('%s is refused', async (path) => {
    await expect((await Lab.start()).client.subscribe(path)).rejects.toThrow(/HTTP 40[04]/);
  });
});
