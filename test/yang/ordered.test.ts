import { expect, test } from 'vitest';
import { tableUrl } from '../support/client.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { Netconf, OK, operation, textOf } from '../support/netconf.js';
import { configFault, modulesWith, parse, schemaOf, yanglintAccepts } from './support.js';

const MODULE = `
  container acl {
    leaf note { type string; }
    list rule { key name; ordered-by user; leaf name { type string; } leaf port { type uint16; }
      list log { key id; leaf id { type uint8; } } }
    leaf-list server { type string; ordered-by user; }
    list plain { key name; leaf name { type string; }
      list hop { key "host port"; ordered-by user; leaf host { type string; } leaf port { type uint16; } } }
  }
  list step { key name; ordered-by user; leaf name { type string; } }`;
const ACL = '/rests/data/a:acl';
const rules = (names: string) => [...names].map((name) => ({ name }));
const point = (path: string) => `&point=${encodeURIComponent(path)}`;
const placed = (attributes: string) => ` xmlns:yang="urn:ietf:params:xml:ns:yang:1" xmlns:x="urn:a" ${attributes}`;
const ruleXml = (name: string, attributes = '') => `<rule${attributes}><name>${name}</name></rule>`;
const inAcl = (xml: string) => `<acl xmlns="urn:a">${xml}</acl>`;

async function start(initial = 'cab') {
  const lab = await Lab.start({ netconf: true }, { plugins: [{ name: 'a', yang: [modulesWith(MODULE)] }] });
  const { client } = lab;
  await client.put(ACL, { acl: { rule: rules(initial), server: ['z', 'y'] } });
  const order = async (query = '') => (await client.get(ACL + query)).output.rule.map(({ name }) => name).join('');
  const patch = (...edits: object[]) =>
    client.send(
      'PATCH',
      ACL,
      { 'yang-patch': { 'patch-id': 'p', edit: edits.map((edit, id) => ({ 'edit-id': `e${id}`, ...edit })) } },
      { 'content-type': 'application/yang-patch+json' },
    );
  return { lab, client, order, patch };
}

test('a new entry comes last, and one that is written again keeps its place', async () => {
  const { client, order } = await start();
  await client.put(`${ACL}/rule=c`, { rule: [{ name: 'c', port: 1 }] });
  await client.put(`${ACL}/rule=0/port`, { port: 2 });
  (await client.send('POST', ACL, { rule: rules('zy') })).ok();
  (await client.send('PATCH', ACL, { acl: { rule: rules('xbw') } })).ok();
  await client.delete(`${ACL}/rule=a`);
  for (const query of ['', '?depth=3', '?fields=rule(name)', '?with-defaults=report-all'])
    expect(await order(query)).toBe('cb0zyxw');
  const { text } = await client.get(ACL, { accept: 'application/xml' });
  expect([textOf(text, 'name').join(''), yanglintAccepts([MODULE], text)]).toEqual(['cb0zyxw', true]);
});

test('insert and point place entries of lists and leaf-lists', async () => {
  const { client, order } = await start();
  (await client.send('POST', `${ACL}?insert=first`, { rule: rules('qp') })).ok();
  await client.put(`${ACL}/rule=x%2Fy?insert=after${point('/a:acl/rule=c')}`, { rule: [{ name: 'x/y' }] });
  await client.put(`${ACL}/rule=b?insert=before${point('/a:acl/rule=x%2Fy')}`, { rule: rules('b') });
  await client.put('/restconf/config/a:acl/rule/q?insert=last', { rule: rules('q') });
  expect(await order()).toBe('pcbx/yaq');
  (await client.send('POST', `${ACL}?insert=before${point('/a:acl/server=y')}`, { server: ['m'] })).ok();
  expect((await client.get(ACL)).output.server).toEqual(['z', 'm', 'y']);
});

test('a place that makes no sense is refused, and nothing is stored', async () => {
  const { client, order } = await start();
  for (const [method, query, body, message] of [
    ['POST', 'insert=before', { rule: rules('n') }, 'needs a point'],
    ['POST', `insert=first${point('/a:acl/rule=a')}`, { rule: rules('n') }, 'takes no point'],
    ['POST', point('/a:acl/rule=a'), { rule: rules('n') }, 'takes no point'],
    ['POST', 'insert=middle', { rule: rules('n') }, 'must be first or last'],
    ['POST', `insert=after${point('/a:acl/rule=nope')}`, { rule: rules('n') }, 'no other entry'],
    ['POST', `insert=after${point('/a:step=a')}`, { rule: rules('n') }, 'same list'],
    ['POST', 'insert=first', { plain: rules('n') }, 'ordered-by user'],
    ['PATCH', 'insert=first', { acl: { rule: rules('n') } }, 'no query parameter'],
  ] as const) {
    const { status, error } = await client.send(method, `${ACL}?${query}`, body);
    expect([status, error['error-message']]).toEqual([400, expect.stringContaining(message)]);
  }
  expect(await order()).toBe('cab');
});

test('a YANG Patch inserts and moves, and names the edit that fails', async () => {
  const { order, patch } = await start();
  const insert = { operation: 'insert', target: '/rule=n', value: { rule: rules('n') } };
  const first = { operation: 'move', target: '/rule=b', where: 'first' };
  (await patch({ ...insert, where: 'after', point: '/rule=c' }, first, { operation: 'move', target: '/rule=c' })).ok();
  expect(await order()).toBe('bnac');
  expect((await patch(first, insert)).text).toMatch(/"edit-id":"e1".*data-exists/);
  expect((await patch({ ...first, target: '/rule=gone' }, first)).text).toMatch(/"edit-id":"e0".*data-missing/);
  expect((await patch({ ...first, where: 'top' })).status).toBe(400);
});

test('NETCONF places entries one at a time, in running and in the candidate', async () => {
  const { lab, client, order } = await start();
  const session = await Netconf.open(lab.netconf);
  expect(await session.edit('running', inAcl(ruleXml('z') + ruleXml('y', operation('create')) + ruleXml('x')))).toBe(
    OK,
  );
  expect(await order()).toBe('cabzyx');
  const moves =
    ruleXml('x', placed('yang:insert="first"')) + ruleXml('n', placed(`yang:insert="before" yang:key="[x:name='a']"`));
  const server = `<server${placed('yang:insert="after" yang:value="z"')}>m</server>`;
  expect(await session.edit('candidate', inAcl(moves + server))).toBe(OK);
  expect([textOf(await session.read('candidate'), 'name').join(''), await order()]).toEqual(['xcnabzy', 'cabzyx']);
  await client.put(`${ACL}/rule=x/port`, { port: 1 });
  expect(await session.rpc('<commit/>')).toBe(OK);
  expect([await order(), (await client.get(ACL)).output.server]).toEqual(['xcnabzy', ['z', 'm', 'y']]);
  expect(textOf(await session.read('running', inAcl(ruleXml('a') + ruleXml('x'))), 'name')).toEqual(['x', 'a']);

  const hop = (port: number, attributes = '') => `<hop${attributes}><host>h</host><port>${port}</port></hop>`;
  const hops = hop(1) + hop(2, placed(`yang:insert="before" yang:key="[x:host='h'][x:port='1']"`));
  expect(await session.edit('running', inAcl(`<plain><name>p</name>${hops}</plain>`))).toBe(OK);
  expect(textOf(await session.rpc(`<get><filter>${inAcl('<plain/>')}</filter></get>`), 'port')).toEqual(['2', '1']);

  const tags = async (xml: string) => textOf(await session.edit('running', inAcl(xml)), 'error-(?:app-)?tag');
  const absent = placed(`yang:insert="after" yang:key="[x:name='gone']"`);
  expect(await tags(ruleXml('a', absent))).toEqual(['bad-attribute', 'missing-instance']);
  expect(await tags(ruleXml('a', placed('yang:insert="after"')))).toEqual(['missing-attribute']);
  expect(await tags(ruleXml('a', placed('yang:insert="after" yang:key="c"')))).toEqual(['bad-attribute']);
  expect(await tags(ruleXml('a', operation('delete') + placed('yang:insert="first"')))).toEqual(['bad-attribute']);
  expect(await tags(`<plain${placed('yang:insert="first"')}><name>p</name></plain>`)).toEqual(['bad-attribute']);
});

test('a move alone reaches listeners, streams and entity tags', async () => {
  const { lab, client, order } = await start();
  const app = lab.controller.registerProvider('app');
  const heard: string[] = [];
  app.config.listen(
    'a:acl/rule',
    (changes) => void heard.push(changes.map(({ path }) => path.keysOf('rule')).join('')),
  );
  const streams = await Promise.all(['', '/a:acl/rule'].map((path) => client.subscribe(`json/config${path}`)));
  const { etag } = (await client.get(ACL)).headers;
  const transaction = app.config.readWrite();
  transaction.move('a:acl/rule=b', 'before', 'a:acl/rule=a');
  await transaction.commit();
  await app.config.update((draft) => draft.move('a:acl/rule=c', 'first'));
  expect([await order(), heard]).toEqual(['cba', ['cab', 'ba']]);
  expect((await client.get(ACL)).headers.etag).not.toBe(etag);
  for (const events of streams)
    expect(
      JSON.parse(await eventually(() => events[0]))['ietf-restconf:notification']['flowkeeper:data-changed'],
    ).toEqual({
      change: [{ path: '/a:acl/rule', operation: 'updated', data: { 'a:rule': rules('cba') } }],
    });
});

test('the order outlives a restart, and comes back with an undo', async () => {
  const long = [...'zyxwvutsrqponmlkjihgfedcbaZYXWVUTSRQPONM'].join('');
  const { lab, client, order, patch } = await start(long);
  await client.put(`${ACL}/rule=z/log=1`, { log: [{ id: 1 }] });
  await client.put(`${ACL}/plain=p`, { plain: [{ name: 'p', hop: [2, 1].map((port) => ({ host: 'h', port })) }] });
  (await client.send('POST', '/rests/data', { 'a:step': rules('ba') })).ok();
  const read = async () => [(await client.get(ACL)).json, (await client.get('/rests/data/a:step')).json];
  const before = await read();
  (await patch({ operation: 'move', target: '/rule=z' })).ok();
  await client.put('/rests/data/a:step=a?insert=first', { step: rules('a') });
  const after = await read();
  await lab.restart();
  expect([await read(), await order(), after[1]]).toEqual([after, `${long.slice(1)}z`, { 'a:step': rules('ab') }]);
  for (const revision of [6, 5]) (await client.rpc('flowkeeper:undo', { revision })).ok();
  await lab.restart();
  expect(await read()).toEqual(before);
  for (const revision of [4, 3, 2, 1]) (await client.rpc('flowkeeper:undo', { revision })).ok();
  await lab.restart();
  expect([(await client.get(ACL)).status, (await client.get('/rests/data/a:step')).status]).toEqual([404, 404]);
});

test.each([
  `must "rule[1]/name = 'b'"; list rule { key name; ordered-by user; leaf name { type string; } }`,
  `list rule { key name; ordered-by user; leaf name { type string; } must "name = 'b' or preceding-sibling::rule"; }`,
])('expressions see the order, and are checked again after a move: %s', (content) => {
  const body = `container c { presence p; ${content} }`;
  const schema = schemaOf(body);
  const documents = ['ba', 'ab'].map((names) => ({ 'a:c': { rule: rules(names) } }));
  expect(documents.map((document) => yanglintAccepts([body], document))).toEqual([true, false]);
  const good = parse(schema, documents[0]);
  expect(configFault(schema, undefined, good)).toBeUndefined();
  expect(configFault(schema, good, { 'a:c': { rule: good['a:c'].rule.reordered(['a', 'b']) } }).appTag).toBe(
    'must-violation',
  );
});

test('a list that is added to packed flows keeps its order in each of them', async () => {
  const added = `import opendaylight-inventory { prefix i; } import flow-node-inventory { prefix f; }
    augment /i:nodes/i:node/f:table/f:flow { list tag { key name; ordered-by user; leaf name { type string; } leaf n { type uint8; } } }`;
  const lab = await Lab.start({}, { plugins: [{ name: 'a', yang: [modulesWith(added)] }] });
  const flows = ['ba', 'ba', 'ab'].map((names, n) => ({
    id: `f${n}`,
    priority: n,
    'a:tag': [...names].map((name) => ({ name, n })),
  }));
  (await lab.client.putNode(flows)).ok();
  await lab.client.put(`${tableUrl()}/flow=f0/a:tag=a?insert=first`, { tag: [{ name: 'a', n: 0 }] });
  flows[0]['a:tag'].reverse();
  const read = async () => (await lab.client.get(`${tableUrl()}?depth=9`)).output[0].flow;
  expect(await read()).toEqual(flows);
  await lab.restart();
  expect(await read()).toEqual(flows);
});

test('keys may have blanks between them, a point may be absolute, and an insert needs its resource', async () => {
  const { lab, client, order, patch } = await start();
  (await patch({ operation: 'move', target: '/rule=c', where: 'after', point: '/a:acl/rule=a' })).ok();
  expect(await order()).toBe('acb');
  const hop = (port: number, attributes = '') => `<hop${attributes}><host>h</host><port>${port}</port></hop>`;
  const second = hop(2, placed(`yang:insert="before" yang:key="[x:host='h']\n [x:port='1']"`));
  const session = await Netconf.open(lab.netconf);
  expect(await session.edit('running', inAcl(`<plain><name>p</name>${hop(1)}${second}</plain>`))).toBe(OK);
  const insert = { 'edit-id': 'e', operation: 'insert', target: '/hop=h,3', value: { hop: [{ host: 'h', port: 3 }] } };
  const statuses = [];
  for (const name of ['p', 'typo']) {
    const body = { 'yang-patch': { 'patch-id': 'p', edit: [insert] } };
    const type = { 'content-type': 'application/yang-patch+json' };
    statuses.push((await client.send('PATCH', `${ACL}/plain=${name}`, body, type)).status);
  }
  const { plain } = (await client.get(ACL)).output;
  expect([statuses, plain.map(({ hop }) => hop.map(({ port }) => port))]).toEqual([[200, 404], [[2, 1, 3]]]);
});
