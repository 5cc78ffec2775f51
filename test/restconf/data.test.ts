import { once } from 'node:events';
import { get } from 'node:http';
import { finished } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { NODES, nodeUrl, tableUrl, UPGRADE, WAIT } from '../support/client.js';
import { flow, line, manyFlows, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const FLOW = `${tableUrl()}/flow=f`;
const FLOW_PATH = "/opendaylight-inventory:nodes/node[id='openflow:1']/flow-node-inventory:table[id='0']/flow[id='f']";
const XML = { accept: 'application/xml' };
const xmlFlow = (inside: string) => `<flow xmlns="urn:opendaylight:flow:inventory">${inside}</flow>`;

describe('methods', () => {
  test('PUT creates, then replaces; GET reads back; DELETE removes', async () => {
    const { client } = await Lab.start();
    const statuses = [];
    for (const [method, body] of [
      ['GET'],
      ['PUT', { flow: [flow('f', 1, output(2), { 'flow-name': 'x' })] }],
      ['PUT', { flow: [flow('f', 2)] }],
    ]) {
      statuses.push((await client.send(method, FLOW, body)).status);
    }
    const reply = await client.get(FLOW);
    expect([reply.headers['content-type'], reply.json]).toEqual([
      expect.stringMatching(/^application\/yang-data\+json/),
      { 'flow-node-inventory:flow': [flow('f', 2)] },
    ]);
    for (const method of ['DELETE', 'DELETE', 'GET']) statuses.push((await client.send(method, FLOW)).status);
    expect(statuses).toEqual([404, 201, 204, 204, 404, 404]);
  });

  test('POST creates many entries at once, or none if one exists', async () => {
    const { client } = await Lab.start();
    const created = await client.send('POST', tableUrl(), { flow: [flow('a/b', 1), flow('c', 2)] });
    expect([created.status, created.headers.location]).toEqual([201, `${tableUrl()}/flow=a%2Fb`]);
    expect((await client.get(created.headers.location)).status).toBe(200);
    const clash = await client.send('POST', tableUrl(), { flow: [flow('b', 3), flow('c', 4)] });
    expect([clash.status, clash.error['error-tag']]).toEqual([409, 'data-exists']);
    expect((await client.get(`${tableUrl()}/flow`)).output.map(({ id }) => id)).toEqual(['a/b', 'c']);
  });

  test('work at any depth, and each edit reaches the switch', async () => {
    const lab = await Lab.start();
    const { client } = lab;
    const sim = await lab.attach();
    const actions = `${FLOW}/instructions/instruction=0/apply-actions`;
    await client.install(flow('f', 1));
    await client.put(`${FLOW}/priority`, { priority: 7 });
    await client.put(
      `${FLOW}/match/ipv4-destination`,
      '<ipv4-destination xmlns="urn:opendaylight:flow:inventory">10.0.0.9/32</ipv4-destination>',
    );
    (await client.send('POST', actions, { action: [{ order: 5, ...output(3) }] })).ok();
    await client.put(`${actions}/action=0/flood-action${WAIT}`, { 'flood-action': {} });
    expect(sim.tables.lines()).toEqual([line(9, 'FLOOD,output:3', 7)]);
    expect((await client.get(`${FLOW}/priority`)).json).toEqual({ 'flow-node-inventory:priority': 7 });
    await client.delete(`${actions}/action=0${WAIT}`);
    expect(sim.tables.lines()).toEqual([line(9, 'output:3', 7)]);
    expect((await client.send('DELETE', `${FLOW}/match/ethernet-match`)).error['error-message']).toMatch(
      /"ipv4-destination" needs/,
    );
  });

  test('work on the datastore itself, which never shows or loses the ledger', async () => {
    const lab = await Lab.start();
    const { client } = lab;
    await client.store(flow('f', 1));
    const dump = await client.get('/rests/data?content=config', XML);
    expect(dump.text).toMatch(/^<data xmlns="urn:ietf:params:xml:ns:yang:ietf-restconf"><nodes .*<\/nodes><\/data>$/);
    await client.put('/rests/data', { 'ietf-restconf:data': {} });
    expect((await client.get('/rests/data?content=config')).json).toEqual({ 'ietf-restconf:data': {} });
    expect(lab.controller.broker.config.root).toHaveProperty(['flowkeeper-ledger:ledger']);
    expect((await client.get('/rests/data/flowkeeper-ledger:ledger')).status).toBe(400);
    await client.put('/rests/data', dump.text);
    expect((await client.get(FLOW)).output).toEqual([flow('f', 1)]);
    expect(
      (await client.send('POST', '/rests/data', { 'upgrade-config': { upgradeInProgress: true } })).headers.location,
    ).toBe(UPGRADE);
  });

  test('content picks config, state or both', async () => {
    const lab = await Lab.start();
    expect((await lab.client.get(`${NODES}?content=nonconfig`)).json).toEqual({ 'opendaylight-inventory:nodes': {} });
    await lab.attach();
    await lab.client.store(flow('f', 1, toGroup(1), { 'flow-name': 'mine' }));
    const has = async (query: string) =>
      ['"mine"', '"simulated"'].map((text) =>
        lab.client.get(nodeUrl() + query).then((reply) => reply.text.includes(text)),
      );
    expect(await Promise.all(await has('?content=config'))).toEqual([true, false]);
    expect(await Promise.all(await has('?content=nonconfig'))).toEqual([false, true]);
    expect(await Promise.all(await has(''))).toEqual([true, true]);
  });

  test.each([{}, XML])('a large GET streams, and can be written back (%o)', async (headers) => {
    const { client } = await Lab.start();
    (await client.putNode(manyFlows(3000))).ok();
    const before = await client.get(`${nodeUrl()}?content=config`, headers);
    expect(before.headers['transfer-encoding']).toBe('chunked');
    await client.delete(NODES);
    await client.put(nodeUrl(), before.text);
    expect((await client.get(tableUrl())).output[0].flow).toEqual(
      manyFlows(3000).sort((a, b) => (a.id < b.id ? -1 : 1)),
    );
  });

  test('a reader that stalls in a large GET is cut off', async () => {
    const clock = new ManualClock();
    const { client, logged } = await Lab.start({}, { clock });
    // This document is far larger than the kernel's buffers.
    (await client.putNode(manyFlows(1000).map((each) => ({ ...each, 'flow-name': 'n'.repeat(30_000) })))).ok();
    const [response] = await once(get(`${client.base}${nodeUrl()}?content=config`), 'response');
    await eventually(() => {
      clock.advance(60_000);
      return logged.includes('an answer was cut off: its reader took nothing for 60 s');
    });
    await expect(finished(response.resume())).rejects.toThrow('aborted');
  });
});

describe('input as people send it', () => {
  const json = '{"flow":[{"id":"f","flow-name":"café","priority":16}]}';
  const xml = xmlFlow('<id>f</id><flow-name>café</flow-name><priority>16</priority>');
  const utf16 = (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le');

  test.each([
    ['a prefixed top member', json.replace('"flow"', '"flow-node-inventory:flow"')],
    ['a prefix that names no module', json.replace('"flow"', '"opendaylight-flow-service:flow"')],
    ['an object for a list', json.replace(/[[\]]/g, '')],
    ['a quoted hexadecimal number', json.replace('16', '"0x10"')],
    ['comments and CRLF', `// note\r\n${json.replaceAll(',', ',\r\n')}`],
    ['single quotes, bare names, a sign and octal', "{flow: {id: 'f', 'flow-name': 'caf\\u00e9', priority: +020}}"],
    ['a byte-order mark', `\ufeff${json}`],
    ['UTF-16', utf16(json)],
    ['big-endian UTF-16 XML', utf16(xml).swap16(), 'text/xml'],
    [
      'a declared legacy encoding',
      Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml}`, 'latin1'),
      'application/xml',
    ],
    ['a charset parameter', Buffer.from(json, 'latin1'), 'application/json; charset=ISO-8859-1'],
    ["curl's default type", xml, 'application/x-www-form-urlencoded'],
    [
      'XML with blanks, a comment and no namespace',
      `\n<?xml version="1.0"?><!-- c -->${xml.replace(/ xmlns="[^"]*"/, '').replace('16', '\n 16\n')}`,
    ],
  ])('%s gives the same flow', async (_, body, type = undefined) => {
    const { client } = await Lab.start();
    (
      await client.send('PUT', `${NODES}/node=openflow%3A1/table=0/flow=f/`, body, type && { 'content-type': type })
    ).ok();
    expect((await client.get(FLOW)).output).toEqual([{ id: 'f', 'flow-name': 'café', priority: 16 }]);
  });
});

test('windows-1252 is not read as Latin-1', async () => {
  const { client } = await Lab.start();
  const body = Buffer.from('{"flow":[{"id":"f","flow-name":"\x80"}]}', 'latin1');
  await client.send('PUT', FLOW, body, { 'content-type': 'application/json; charset=windows-1252' });
  expect((await client.get(`${FLOW}/flow-name`)).output).toBe('€');
});

describe('errors', () => {
  test.each([
    [
      'field report, confusing rejection: a word for a number',
      { flow: [{ priority: 'high', id: 'f' }] },
      'invalid-value',
      `${FLOW_PATH}/priority`,
      /"high" is not valid: expected an integer from 0 to 65535/,
    ],
    [
      'field report, confusing rejection: a misspelt leaf',
      { flow: [{ match: { 'ipv4-destinaton': {} }, id: 'f' }] },
      'unknown-element',
      `${FLOW_PATH}/match`,
      /did you mean "ipv4-destination"/,
    ],
    [
      'a misspelt element',
      xmlFlow('<priorty>1</priorty><id>f</id>'),
      'unknown-element',
      FLOW_PATH,
      /did you mean "priority"/,
    ],
    [
      'another key than in the URL',
      { flow: [{ id: 'g' }] },
      'invalid-value',
      FLOW_PATH,
      /path names flow "f", but the data names "g"/,
    ],
    ['two entries', { flow: [{ id: 'f' }, { id: 'g' }] }, 'invalid-value', FLOW_PATH, /exactly one "flow"/],
    ['one key twice', { flow: [{ id: 'f' }, { id: 'f' }] }, 'bad-element', FLOW_PATH, /same id/],
    ['no key', { flow: [{ priority: 1 }] }, 'missing-element', FLOW_PATH.replace("[id='f']", ''), /lacks its key "id"/],
    [
      'a repeated member',
      '{"flow":[{"id":"f","priority":1,"priority":2}]}',
      'bad-element',
      `${FLOW_PATH}/priority`,
      /given twice/,
    ],
    [
      'null',
      { flow: [{ id: 'f', match: null }] },
      'invalid-value',
      `${FLOW_PATH}/match`,
      /must be an object, not null/,
    ],
    [
      'a prefix without its length',
      { flow: [{ id: 'f', match: { 'ipv4-source': '10.0.0.1' } }] },
      'invalid-value',
      `${FLOW_PATH}/match/ipv4-source`,
      /10.0.0.1\/32/,
    ],
    [
      'two cases of a choice',
      { flow: [{ id: 'f', match: { 'tcp-source-port': 1, 'udp-source-port': 1 } }] },
      'bad-element',
      `${FLOW_PATH}/match`,
      /cannot stand together/,
    ],
    ['__proto__', '{"flow":[{"id":"f","__proto__":{"priority":1}}]}', 'unknown-element', FLOW_PATH, /no "__proto__"/],
    ['no body', '', 'missing-element', FLOW_PATH.replace(/\/flow\[.*/, ''), /no data/],
    [
      'broken JSON',
      '{"flow":\n[{"id":"f",}]}',
      'malformed-message',
      undefined,
      /line 2, column 12: expected a member name/,
    ],
    ['broken XML', xmlFlow('<id>f</ix>'), 'malformed-message', undefined, /bad XML at line 1/],
    [
      'a wrong namespace',
      '<flow xmlns="urn:x"/>',
      'unknown-namespace',
      FLOW_PATH.replace(/\/flow\[.*/, ''),
      /urn:opendaylight:flow:inventory/,
    ],
    [
      'a DOCTYPE',
      `<!DOCTYPE flow [<!ENTITY e "f">]>${xmlFlow('<id>&e;</id>')}`,
      'malformed-message',
      undefined,
      /DOCTYPE/,
    ],
    ['endless nesting', `{"x":${'['.repeat(100_000)}`, 'malformed-message', undefined, /nests deeper/],
    [
      'an undeclared legacy encoding',
      Buffer.from('{"flow":[{"id":"é"}]}', 'latin1'),
      'malformed-message',
      undefined,
      /not valid utf-8/,
    ],
  ])('%s', async (_, body, tag, path, message) => {
    const { client } = await Lab.start();
    const { status, error } = await client.send('PUT', FLOW, body);
    expect([status, error['error-tag'], error['error-path'], error['error-message']]).toEqual([
      400,
      tag,
      path,
      expect.stringMatching(message),
    ]);
    expect((await client.get(`${NODES}?content=config`)).status).toBe(404);
  });

  test('field report, confusing rejection: one bad flow in a hundred is named, and none is stored or sent', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    const flows = manyFlows(100);
    for (const bad of [{ priority: 'high' }, { match: { 'ipv4-source': '10.0.0.0/8' } }]) {
      const reply = await lab.client.send('PUT', tableUrl(), {
        table: [{ id: 0, flow: flows.with(56, { ...flows[56], ...bad }) }],
      });
      expect([reply.status, reply.error['error-path']]).toEqual([400, expect.stringContaining("flow[id='f57']")]);
    }
    expect([(await lab.client.get(`${tableUrl()}?content=config`)).status, sim.mods]).toEqual([404, []]);
    await lab.client.put(tableUrl() + WAIT, { table: [{ id: 0, flow: flows }] });
    expect(sim.tables.flows.size).toBe(100);
  });

  test.each([
    ['GET', `${NODES}/nod=1`, 400, /did you mean "node"/],
    ['GET', `${NODES}/node/openflow:1`, 400, /needs its key, as in node=openflow:1/],
    ['GET', `${nodeUrl()}/table=256`, 400, /0 to 255/],
    ['GET', `${NODES}//node=1`, 400, /empty segment/],
    ['GET', `${NODES}/node=%E0%A4`, 400, /not a valid url|percent-encoded/],
    ['GET', `${NODES}?content=state`, 400, /all or config or nonconfig/],
    ['DELETE', `${FLOW}?dryrun=true`, 400, /did you mean "dry-run"/],
    ['DELETE', `${FLOW}?wait=installed&timeout=soon`, 400, /500ms/],
    ['DELETE', `${FLOW}/id`, 400, /is the key/],
    ['DELETE', `${tableUrl()}/flow`, 400, /name one entry/],
    ['DELETE', '/rests/data', 405, /cannot be deleted/],
    ['DELETE', '/rests/data/flowkeeper:status', 405, /is state/],
    ['GET', '/rests/operations/flowkeeper:preview', 405, /use POST/],
    ['POST', '/rests/operations/arbitrator-reconcile:commit-bundle-node', 404, /there is no RPC/],
    ['GET', '/nothing', 404, /\/rests\/data/],
  ])('%s %s gives %i', async (method, url, status, message) => {
    const { client } = await Lab.start();
    await client.store(flow('f', 1));
    const reply = await client.send(method, url);
    expect([reply.status, reply.error['error-message']]).toEqual([status, expect.stringMatching(message)]);
    expect((await client.get(FLOW)).output).toEqual([flow('f', 1)]);
  });

  test('come as XML when XML is asked for, with the prefixes of the path declared', async () => {
    const { client } = await Lab.start();
    expect((await client.get(`${NODES}/node=%3Ca%3E`, XML)).text).toBe(
      '<errors xmlns="urn:ietf:params:xml:ns:yang:ietf-restconf"><error><error-type>protocol</error-type><error-tag>data-missing</error-tag>' +
        '<error-path xmlns:opendaylight-inventory="urn:opendaylight:inventory">' +
        "/opendaylight-inventory:nodes/opendaylight-inventory:node[opendaylight-inventory:id='&lt;a&gt;']</error-path>" +
        '<error-message>Request could not be completed because the relevant data model content does not exist</error-message></error></errors>',
    );
  });

  test('headers: wrong media types, and requests from web pages', async () => {
    const { client } = await Lab.start();
    const statusWith = async (headers: Record<string, string>) =>
      (await client.send('PUT', FLOW, { flow: [{ id: 'f' }] }, headers)).status;
    const headers = [
      { accept: 'text/html' },
      { 'content-type': 'image/png' },
      { origin: 'http://example.com' },
      { host: 'example.com' },
      { authorization: 'Basic YTpi', host: 'localhost:8181' },
    ];
    expect(await Promise.all(headers.map(statusWith))).toEqual([406, 415, 403, 403, 201]);
  });

  test('an id that is too long to store is refused', async () => {
    const { client } = await Lab.start();
    expect((await client.write(flow('x'.repeat(2000), 1))).error['error-message']).toMatch(/the limit is 1900/);
    // The ledger repeats the id of a timed flow, and must have room for it too.
    await client.store(flow('x'.repeat(1800), 1, output(2), { 'hard-timeout': 5 }));
  });
});
