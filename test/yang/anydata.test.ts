import { expect, test } from 'vitest';
import { Lab } from '../support/lab.js';
import { Netconf, OK, operation } from '../support/netconf.js';
import { modulesWith, yanglintAccepts } from './support.js';

const MODULES = ['container c { anydata any; anyxml old; }', 'container other;'];
const URL = '/rests/data/a:c';
const start = () => Lab.start({ netconf: true }, { plugins: [{ name: 'a', yang: [modulesWith(...MODULES)] }] });

test('anydata is stored, and read in either encoding', async () => {
  const lab = await start();
  const any = '{"b:top":{"n":[18446744073709551615,2],"text":"<\\n>","flag":[null]}}';
  await lab.client.put(URL, `{"c": {"any": ${any.replaceAll(',"', ',\n"')}}}`);
  const session = await Netconf.open(lab.netconf);
  const old = `<old${operation('create')}><x:top xmlns:x="urn:b"><x:n>1</x:n><x:n>2</x:n></x:top><own>&lt;</own></old>`;
  expect(await session.edit('running', `<c xmlns="urn:a">${old}</c>`)).toBe(OK);
  await lab.restart();
  expect((await lab.client.get(URL)).text).toBe(`{"a:c":{"any":${any},"old":{"b:top":{"n":["1","2"]},"own":"<"}}}`);
  const { text } = await lab.client.get(URL, { accept: 'application/xml' });
  expect(text).toContain(
    '<any><top xmlns="urn:b"><n>18446744073709551615</n><n>2</n><text>&lt;\n&gt;</text><flag></flag></top></any>',
  );
  expect(yanglintAccepts(MODULES, text)).toBe(true);
});

test('content that the other encoding could not show is refused', async () => {
  const { client } = await start();
  const json = ['{"gone:x": 1}', '{"a b": 1}', '{"x": [[1]]}', '{"x": 1, "x": 2}', '{"x": "\\u0000"}', '5'];
  const xml = ['text', '<x>text<y/></x>', '<x id="1"/>', '<x xmlns="urn:gone"/>'];
  for (const body of [...json.map((any) => `{"c": {"any": ${any}}}`), ...xml.map((any) => `<c><any>${any}</any></c>`)])
    expect([body, (await client.send('PUT', URL, body)).status]).toEqual([body, 400]);
});

test("an RPC's anydata reaches its handler as it was written, and any text may come back", async () => {
  const yang = [modulesWith('rpc echo { input { anydata any; } output { anydata any; } }')];
  const { client, controller } = await Lab.start({}, { plugins: [{ name: 'a', yang }] });
  controller.registerProvider('app').rpcs.implement('a:echo', (input) => input);
  const echo = async (body: string) => (await client.send('POST', '/rests/operations/a:echo', body)).output.any;
  expect(await echo('{"input": {"any": {"gone:x": 1}}}')).toEqual({ 'gone:x': 1 });
  expect(await echo('<input><any><x xmlns="urn:gone" id="1"/></any></input>')).toBe('<x xmlns="urn:gone" id="1"/>');
});
