import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { nodeUrl, tableUrl } from '../support/client.js';
import { flow } from '../support/entries.js';
import { Lab } from '../support/lab.js';

test.each([
  ['rfc8040', 404, 204, 'ietf-restconf:errors'],
  ['opendaylight', 409, 200, 'errors'],
])('with restconf-answers %s, absent data is %i and a merge %i', async (answers, absent, merged, top) => {
  const { client } = await Lab.start({ 'restconf-answers': answers });
  const flowkeeper = commandLine(client.base);
  for (const method of ['GET', 'DELETE']) {
    const reply = await client.send(method, nodeUrl());
    expect([reply.status, reply.json[top].error[0]['error-tag']]).toEqual([absent, 'data-missing']);
  }
  expect((await client.get('/restconf/config/opendaylight-inventory:nodes/node/openflow:1')).status).toBe(404);
  expect(await flowkeeper('config')).toMatchObject({ code: 0 });
  expect(await flowkeeper('apply', 'docs/examples/network.yaml')).toMatchObject({ code: 0 });
  const patch = await client.send('PATCH', tableUrl(), { table: [{ id: 0, flow: [flow('a', 1)] }] });
  expect([patch.status, patch.text]).toEqual([merged, '']);
  expect(Object.keys((await client.send('PUT', tableUrl(), { nonsense: 1 })).json)).toEqual([top]);
});
