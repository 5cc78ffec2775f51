import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { NODES, nodeUrl, tableUrl } from '../support/client.js';
import { flow } from '../support/entries.js';
import { Lab } from '../support/lab.js';
import { Netconf } from '../support/netconf.js';

const HOSTILE = '</id><b>&"\\\r\nx-evil: 1 \u009b2J\u202e';

test("a user's text stays text in XML, headers, metrics and the terminal", async () => {
  const { client } = await Lab.start({ validation: 'lenient' });
  const { headers } = (await client.send('POST', tableUrl(), { flow: [flow(HOSTILE, 1)] })).ok();
  expect([headers['x-evil'], decodeURIComponent(String(headers.location).split('flow=')[1])]).toEqual([
    undefined,
    HOSTILE,
  ]);

  const xml = await client.get(`${tableUrl()}?content=config`, { accept: 'application/xml' });
  expect([xml.text.includes('<b>'), xml.headers['x-content-type-options']]).toEqual([false, 'nosniff']);
  await client.put(tableUrl(), xml.text);
  expect((await client.get(String(headers.location))).output[0].id).toBe(HOSTILE);

  (await client.send('POST', NODES, { node: [{ id: 'a"}\\{', table: [{ id: 0, flow: [{ id: 'f' }] }] }] })).ok();
  expect((await client.get('/metrics')).text).toContain('flowkeeper_entries{node="a\\"}\\\\{",state="failed"} 1\n');

  const flowkeeper = commandLine(client.base);
  const [{ out }, json] = [await flowkeeper('flows', '1'), await flowkeeper('flows', '1', '--json')];
  expect(out).toContain('\\u000d\\u000ax-evil: 1 \\u009b2J\\u202e');
  expect(out + json.out).not.toMatch(/[\r\u009b\u202e]/);
  expect(json.json.node[0].rule[0].id).toBe(HOSTILE);
});

test("a switch's text stays text, even where XML has no such characters", async () => {
  const lab = await Lab.start({ netconf: true });
  const sim = lab.simulate();
  const honest = sim.replyParts.bind(sim);
  const manufacturer = '\x1b[2J</a>]]>]]>&\x01';
  sim.replyParts = (request) =>
    honest(request)?.map((part) => (part.type === 'description' ? { ...part, manufacturer } : part));
  await lab.attach('live', sim);
  const session = await Netconf.open(lab.netconf, { version: '1.0' });
  const answers = [
    (await lab.client.get(`${nodeUrl()}?content=nonconfig`, { accept: 'application/xml' })).text,
    await session.rpc('<get><filter><nodes/></filter></get>'),
  ];
  for (const xml of answers)
    expect(xml).toMatch(/<manufacturer[^>]*>\P{Cc}\[2J&lt;\/a&gt;\]\]&gt;\]\]&gt;&amp;\P{Cc}<\/manufacturer>/u);
});

test.each(['__proto__', 'constructor', 'toString'])('%s is an ordinary key, and no member', async (name) => {
  const { client } = await Lab.start();
  await client.store(flow(name, 1));
  expect(Object.keys(await client.entryStatuses())).toEqual([`flow=${name}`]);
  const refusals = [
    await client.send('PUT', NODES, `{"nodes": {"${name}": {"polluted": 1}}}`),
    await client.send('PUT', NODES, `<nodes><${name}><polluted>1</polluted></${name}></nodes>`),
    await client.get(`${NODES}/${name}`),
    await client.get(`${NODES}?${name}=1`),
    await client.get(`${NODES}?fields=${name}`),
  ];
  expect(refusals.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400]);
  expect([
    (await client.rpc(name)).status,
    (await client.get(`/rests/modules/${name}`)).status,
    'polluted' in {},
  ]).toEqual([404, 404, false]);
});
