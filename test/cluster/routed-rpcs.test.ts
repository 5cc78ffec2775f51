import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { nodeRef } from '../support/client.js';
import { temporaryFolder } from '../support/lab.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

const YANG = `module lamp {
  yang-version 1.1; namespace "urn:lamp"; prefix l;
  import opendaylight-inventory { prefix inv; }
  grouping answer { leaf pid { type uint64; } leaf caller { type string; } }
  rpc anywhere { input { uses inv:node-context-ref; leaf fail { type boolean; } } output { uses answer; } }
  rpc connected { input { uses inv:node-context-ref; } output { uses answer; } }
}`;

const plugin = (yang: string) => `
import { DataError } from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url))};
export default {
  name: 'lamp',
  yang: [${JSON.stringify(yang)}],
  start(provider) {
    const answer = ({ fail }, caller) => {
      if (fail) throw new DataError('in-use', 'the lamp is busy');
      return { pid: BigInt(process.pid), caller: caller.name };
    };
    provider.rpcs.implement('lamp:anywhere', answer);
    provider.addParticipant({
      name: 'lamp',
      priority: 0,
      reconcile({ id }, signal) {
        signal.onabort = provider.rpcs.implement('lamp:connected', answer, 'nodes/node=' + id).close;
      },
    });
  },
};`;

test("a plugin's routed RPC runs at the switch's owner, whichever member is asked", async () => {
  const dir = temporaryFolder();
  writeFileSync(join(dir, 'lamp.yang'), YANG);
  writeFileSync(join(dir, 'lamp.mjs'), plugin(join(dir, 'lamp.yang')));
  const { servers, clients, connect } = await cluster('--plugin', join(dir, 'lamp.mjs'));
  await connect(1, [2]);
  await clients[2].settled();
  const from = (member: number) => ({ pid: String(servers[member].process.pid), caller: 'a local client (HTTP)' });
  for (const [member, client] of clients.entries()) {
    for (const name of ['lamp:anywhere', 'lamp:connected'])
      expect((await client.rpc(name, { node: nodeRef() })).output).toEqual(from(2));
    expect((await client.rpc('lamp:anywhere', { node: nodeRef(), fail: true })).error['error-tag']).toBe('in-use');
    expect((await client.rpc('lamp:anywhere', { node: nodeRef(9) })).output).toEqual(from(member));
    expect((await client.rpc('lamp:connected', { node: nodeRef(9) })).status).toBe(501);
  }
});
