import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { nodeRef, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { useCluster } from './support.js';

const { cluster, ovs } = useCluster();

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

test("connections are flushed, and an owner's entries kept apart, through a member that does not have the switch", async () => {
  const { clients, connect } = await cluster();
  const { bridge, owner } = await connect();
  const [client, other] = [clients[(owner + 1) % 3], clients[(owner + 2) % 3]];
  const tracking = { id: 'ct', ...text('ip actions=ct(commit,zone=5)') };
  const tracked = () => ovs().appctl('dpctl/dump-conntrack');
  (await client.write(tracking, `${WAIT}&owner=red`)).ok();
  expect((await other.write({ ...tracking, id: 'twin' }, '?owner=blue')).error['error-app-tag']).toBe('owner-clash');
  for (const flush of [
    () => client.call('flowkeeper:flush-connections', { match: 'zone=5' }),
    () => other.write(tracking, `${WAIT}&flush-connections=all`),
  ]) {
    await bridge.receive(1, await bridge.frameOf('udp,nw_src=10.0.0.1,nw_dst=10.0.0.2,udp_src=9,udp_dst=9'));
    await eventuallyPasses(async () => expect(await tracked()).toContain('zone=5'));
    (await flush()).ok();
    expect(await tracked()).not.toContain('zone=5');
  }
});
