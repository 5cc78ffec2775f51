import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { tableUrl } from '../support/client.js';
import { flow, manyFlows } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { BASE, flowXml, inNode, inTable, Netconf, OK, operation, textOf } from '../support/netconf.js';

async function start(settings = {}) {
  const lab = await Lab.start({ netconf: true, ...settings });
  const open = (options?) => Netconf.open(lab.netconf, options);
  return { lab, client: lab.client, open, session: await open() };
}

const tagOf = (reply: string) => textOf(reply, 'error-tag').join() || reply;
const flowsIn = (xml: string) => [...xml.matchAll(/<flow><id>(.*?)</g)].map(([, id]) => id);
const named = (id: string, verb: string, more = '') => `<flow${operation(verb)}><id>${id}</id>${more}</flow>`;

test('it is off unless asked for, and keeps its host key across restarts', async () => {
  expect((await Lab.start()).controller.netconf).toBeUndefined();
  const { lab, open, session } = await start();
  await lab.restart();
  expect([session.isClosed || (await eventually(() => session.isClosed)), (await open()).hostKey]).toEqual([
    true,
    session.hostKey,
  ]);
});

test.each(['1.0', '1.1'])(
  'framing %s carries large replies, any text, and requests that arrive together',
  async (version) => {
    const { client, open } = await start();
    (await client.putNode([...manyFlows(2000), flow('ü]]>]]><€', 9999)])).ok();
    const session = await open({ version });
    session.send(
      `<?xml version="1.0"?><nc:rpc xmlns:nc="${BASE}" xmlns:x="urn:x" message-id="a&amp;b" x:user="me"><nc:discard-changes/></nc:rpc>`,
    );
    const second = session.rpc('<get-config><source><running/></source></get-config>');
    expect(await second).toBe(OK);
    const ids = flowsIn(await session.next());
    expect([ids.length, ids.at(-1)]).toEqual([2001, 'ü]]&gt;]]&gt;&lt;€']);
    session.send(`<rpc xmlns="${BASE}" xmlns:x="urn:x" message-id="a&amp;b" x:user="me"><close-session/></rpc>`);
    expect(await session.next()).toBe(
      `<rpc-reply xmlns="${BASE}" xmlns:x="urn:x" message-id="a&amp;b" x:user="me"><ok/></rpc-reply>`,
    );
    await eventually(() => session.isClosed);
  },
);

test('edit-config has every operation, on entries and on leaves, and is taken whole or not at all', async () => {
  const { session, client } = await start();
  const edit = async (xml: string, options?: string) => tagOf(await session.edit('running', inTable(xml), options));
  const stored = async () => (await client.get(tableUrl())).output[0].flow;
  expect(await edit(flowXml('a', 1, 2, operation('create')) + flowXml('b', 2) + flowXml('c', 3))).toBe(OK);
  expect(await edit(named('b', 'remove') + named('a', 'create'))).toBe('data-exists');
  expect(await edit(named('b', 'remove') + named('z', 'delete'))).toBe('data-missing');
  expect(await stored()).toHaveLength(3);
  expect(
    await edit(named('b', 'delete') + named('z', 'remove') + named('c', 'replace', '<priority>7</priority>')),
  ).toBe(OK);
  expect(
    await edit(
      `<flow><priority${operation('delete')}/><cookie${operation('create')}>5</cookie><match operation="remove"/><id>a</id></flow>`,
    ),
  ).toBe(OK);
  expect(await stored()).toEqual([
    { id: 'a', cookie: '5', instructions: flow('a', 1).instructions },
    { id: 'c', priority: 7 },
  ]);

  const none = '<default-operation>none</default-operation>';
  expect(await edit(`<flow><id>c</id><priority>8</priority><cookie${operation('merge')}>6</cookie></flow>`, none)).toBe(
    OK,
  );
  expect(await edit(`<flow><id>z</id><cookie${operation('merge')}>6</cookie></flow>`, none)).toBe('data-missing');
  expect(await edit(flowXml('t', 4), '<test-option>test-only</test-option>')).toBe(OK);
  expect((await stored()).slice(1)).toEqual([{ id: 'c', priority: 7, cookie: '6' }]);
  expect(await edit(flowXml('only', 5), '<default-operation>replace</default-operation>')).toBe(OK);
  expect(await stored()).toEqual([flow('only', 5)]);
});

test('a bad request gets an error that says why, and the session goes on', async () => {
  const { session } = await start();
  const edit = (xml: string, options?: string) => session.edit('running', inTable(xml), options);
  const bad = await edit('<flow><id>a</id><priority>high</priority></flow>');
  expect(bad).toMatch(/invalid-value.*<error-path[^>]*>.*flow\[flow-node-inventory:id='a'\].*priority</);
  const replies = [
    await edit(named('a', 'erase')),
    await edit('<flow colour="red"><id>a</id></flow>'),
    await edit(`<flow><id>a</id><priority${operation('merge')}>high</priority></flow>`),
    await edit('<flow><id>a</id><match><ipv4-source>10.0.0.1/32</ipv4-source></match></flow>'),
    await edit('', '<test-optoin>test-only</test-optoin>'),
    await edit('', '<error-option>continue-on-error</error-option>'),
    await session.edit('startup', ''),
    await session.edit('running', '<ledger xmlns="urn:flowkeeper:ledger"/>'),
    await session.rpc('<commit><confirmd/></commit>'),
    await session.rpc('<reboot/>'),
    await session.rpc('<get><filter type="xpath" select="/"/></get>'),
    await session.rpc('<get>'),
    await session.rpc('<get-schema><identifier>nothing</identifier></get-schema>'),
    await session.rpc('<preview xmlns="urn:flowkeeper"><node-id>one</node-id></preview>'),
  ];
  expect(replies.map(tagOf).join(' ')).toBe(
    'bad-attribute unknown-attribute invalid-value invalid-value unknown-element operation-not-supported invalid-value unknown-element ' +
      'unknown-element operation-not-supported bad-attribute malformed-message invalid-value invalid-value',
  );
  for (const [message, tag] of [
    [`<rpc xmlns="${BASE}"><get/></rpc>`, 'missing-attribute'],
    ['<!DOCTYPE rpc [<!ENTITY a "b">]><rpc/>', 'malformed-message'],
    [' ', 'malformed-message'],
  ]) {
    session.send(message);
    expect(tagOf(await session.next())).toBe(tag);
  }
  expect(await session.read('running')).toBe('<data></data>');
});

test('broken framing and a message past the limit end that session alone', async () => {
  const { session, open } = await start({ 'limit.body': '4KiB' });
  for (const [bytes, tag] of [
    ['\n#x\n', 'malformed-message'],
    ['\n#4097\n', 'too-big'],
  ]) {
    const other = await open();
    other.channel.write(bytes);
    expect(tagOf(await other.next())).toBe(tag);
    await eventually(() => other.isClosed);
  }
  expect(await session.rpc('<discard-changes/>')).toBe(OK);
});

test('subtree filters select as RFC 6241 says, in config and in state', async () => {
  const { lab, session, client } = await start();
  await lab.attach();
  await client.install({ ...flow('a', 1), table_id: 0 }, { ...flow('b', 2), priority: 20, table_id: 0 });
  await client.write({ ...flow('c', 3), table_id: 0 }, '', 2);
  const read = async (filter: string) => (await session.read('running', filter)).replace(/ xmlns="[^"]*"/g, '');
  const inFirst = (xml: string) =>
    `<data><nodes><node><id>openflow:1</id><table><id>0</id>${xml}</table></node></nodes></data>`;
  expect(flowsIn(await read('<nodes/>'))).toEqual(['a', 'b', 'c']);
  expect(flowsIn(await read(inNode('', 2)))).toEqual(['c']);
  expect(await read('<nodes><node><id/></node></nodes>')).toBe(
    '<data><nodes><node><id>openflow:1</id></node><node><id>openflow:2</id></node></nodes></data>',
  );
  expect(await read(inTable('<flow><priority>20</priority><table_id/></flow>'))).toBe(
    inFirst('<flow><id>b</id><priority>20</priority><table_id>0</table_id></flow>'),
  );
  expect(
    await read(inTable('<flow><id>a</id><priority/></flow>') + inTable('<flow><id>a</id><table_id/></flow>')),
  ).toBe(inFirst('<flow><id>a</id><priority>10</priority><table_id>0</table_id></flow>'));
  for (const nothing of [
    '',
    '<nodes xmlns="urn:other"/>',
    inNode('', 3),
    '<ledger/>',
    '<nodes><node><colour>red</colour></node></nodes>',
  ])
    expect(await read(nothing)).toBe('<data></data>');

  const get = (filter: string) => session.rpc(`<get><filter type="subtree">${filter}</filter></get>`);
  expect(textOf(await get('<status xmlns="urn:flowkeeper"><node><phase/></node></status>'), 'phase')).toEqual([
    'live',
    'disconnected',
  ]);
  expect(await get(inNode('<manufacturer xmlns=""/>'))).toMatch(
    /openflow:1<\/id><manufacturer[^>]*>[^<]+<\/manufacturer><\/node>/,
  );
  expect(await get(inTable('<flow><id>z</id></flow>'))).toBe(
    await session.read('running', inTable('<flow><id>z</id></flow>')),
  );
  const all = await session.rpc('<get/>');
  expect([flowsIn(all), textOf(all, 'session-id'), textOf(all, 'identifier').includes('flowkeeper')]).toEqual([
    ['a', 'b', 'c'],
    [String(session.id)],
    true,
  ]);
});

test('the candidate is checked at its commit, keeps what others wrote meanwhile, and refuses to overwrite it', async () => {
  const { session, open, client } = await start();
  const flows = async (source: string) => flowsIn(await session.read(source));
  await client.store({ ...flow('base', 7), table_id: 0 });
  expect(
    await session.edit(
      'candidate',
      inTable('<flow><id>a</id><match><ipv4-source>10.0.0.1/32</ipv4-source></match></flow>'),
    ),
  ).toBe(OK);
  expect(
    [await session.rpc('<validate><source><candidate/></source></validate>'), await session.rpc('<commit/>')].map(
      tagOf,
    ),
  ).toEqual(['invalid-value', 'invalid-value']);
  expect([flowsIn(await (await open()).read('candidate')), await flows('running')]).toEqual([['a', 'base'], ['base']]);
  await session.edit('candidate', inTable(flowXml('a', 1, 2, operation('replace'))));
  await client.store({ ...flow('b', 2), table_id: 0 });
  expect([await session.rpc('<commit/>'), await flows('running')]).toEqual([OK, ['a', 'b', 'base']]);

  await session.edit('candidate', inTable(named('b', 'delete')));
  await client.store({ ...flow('b', 3), table_id: 0 });
  expect(tagOf(await session.rpc('<commit/>'))).toBe('in-use');
  expect([await session.rpc('<discard-changes/>'), await flows('candidate')]).toEqual([OK, ['a', 'b', 'base']]);
  expect(
    await session.rpc(
      `<copy-config><target><running/></target><source><config>${inTable(flowXml('c', 4))}</config></source></copy-config>`,
    ),
  ).toBe(OK);
  expect([await session.rpc('<validate><source><running/></source></validate>'), await flows('running')]).toEqual([
    OK,
    ['c'],
  ]);
});

test('a lock keeps out other sessions and RESTCONF, and ends with unlock, kill-session, a lost connection or a restart', async () => {
  const { session, open, client, lab } = await start();
  const write = async () => (await client.write({ ...flow('r', 9), table_id: 0 })).status;
  const other = await open();
  expect([await session.lock('running'), await session.lock('candidate')]).toEqual([OK, OK]);
  for (const target of ['running', 'candidate']) {
    expect(await other.lock(target)).toMatch(new RegExp(`lock-denied.*<session-id>${session.id}<`));
    expect([await other.edit(target, inTable(flowXml('o', 2))), await other.lock(target, 'unlock')].map(tagOf)).toEqual(
      ['in-use', 'operation-failed'],
    );
    expect([tagOf(await session.lock(target)), await session.edit(target, inTable(flowXml(target, 1)))]).toEqual([
      'lock-denied',
      OK,
    ]);
  }
  expect(await write()).toBe(409);
  expect([await session.lock('running', 'unlock'), await write()]).toEqual([OK, 201]);

  await session.lock('running');
  const kill = (id: number) => other.rpc(`<kill-session><session-id>${id}</session-id></kill-session>`);
  expect([tagOf(await kill(other.id)), await kill(session.id)]).toEqual(['invalid-value', OK]);
  expect([await write(), flowsIn(await other.read('candidate'))]).toEqual([204, ['r', 'running']]);
  await eventually(() => session.isClosed);

  await other.edit('candidate', inTable(flowXml('o', 2)));
  expect([tagOf(await other.lock('candidate')), await other.lock('running')]).toEqual(['lock-denied', OK]);
  other.drop();
  await eventually(async () => (await write()) === 204);
  await (await open()).lock('running');
  await lab.restart();
  expect(await write()).toBe(204);
});

test('a subscription gets the notifications that its filter chooses, while requests go on', async () => {
  const { session, lab } = await start();
  const subscribe = (more: string) =>
    session.rpc(
      `<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">${more}</create-subscription>`,
    );
  expect(tagOf(await subscribe('<startTime>2020-01-01T00:00:00Z</startTime>'))).toBe('operation-failed');
  expect(
    await subscribe(
      '<filter><node-updated xmlns="urn:opendaylight:inventory"><id>openflow:2</id></node-updated></filter>',
    ),
  ).toBe(OK);
  expect(tagOf(await subscribe(''))).toBe('operation-failed');
  for (const datapathId of [1n, 2n]) await lab.attach('live', lab.simulate(datapathId));
  await eventually(() => session.notifications.length > 0);
  expect(session.notifications.map((xml) => textOf(xml, 'id'))).toEqual([['openflow:2']]);
  expect(
    textOf(await session.rpc('<open-bundle xmlns="urn:flowkeeper"><node-id>2</node-id></open-bundle>'), 'result'),
  ).toHaveLength(1);
});

test('a client that vanishes loses its locks, and one that is only idle keeps them', async () => {
  const lab = await Lab.start({ netconf: true, 'netconf-keepalive': '100ms' });
  const [host, port] = lab.netconf.split(':');
  const idle = await Netconf.open(lab.netconf);
  expect(await idle.lock('candidate')).toBe(OK);
  const sock = connect({ host, port: Number(port), allowHalfOpen: true });
  const vanishing = await Netconf.open(lab.netconf, { sock });
  expect(await vanishing.lock('running')).toBe(OK);
  // From here on, the socket neither answers nor closes, like a machine without power.
  Object.assign(sock, { write: () => true, end: () => sock })
    .removeAllListeners()
    .on('error', () => undefined);
  await eventuallyPasses(async () => (await lab.client.write(flow('f', 1))).ok());
  expect(lab.logged).toContainEqual(expect.stringContaining('ended: its client stopped answering keepalives'));
  expect(await idle.lock('candidate', 'unlock')).toBe(OK);
});
