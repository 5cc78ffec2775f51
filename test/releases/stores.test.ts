// The files in 0.1.0/ were written by that release, as was `expected.json`: its own answers, and what it had put on
// a bridge. They are never edited. Switch 1 has every kind of entry and of ledger record; switch 2 has an open window.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { creators, ROUTES_YANG, routePlugin, SERVICES } from '../services/support.js';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { line } from '../support/entries.js';
import { EtcdCluster } from '../support/etcd.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';

const { addBridge } = useOpenVswitch();
const stored = (name: string) => fileURLToPath(new URL(`0.1.0/${name}`, import.meta.url));
const jsonIn = (name: string) => JSON.parse(readFileSync(stored(name), 'utf8'));

const STORES = {
  async LMDB() {
    const data = temporaryFolder();
    writeFileSync(join(data, 'config.mdb'), gunzipSync(readFileSync(stored('config.mdb.gz'))));
    return { data };
  },
  async etcd() {
    const etcd = await EtcdCluster.start(1);
    onTestFinished(() => etcd.stop());
    for (const [key, value] of Object.entries<string>(jsonIn('etcd.json')))
      spawnSync('etcdctl', [`--endpoints=${etcd.urls}`, 'put', key], {
        input: Buffer.from(value, 'base64'),
        env: { ...process.env, ETCDCTL_API: '3' },
      });
    return { etcd: String(etcd.urls), member: 'one', 'cluster.lease': '60s', 'etcd-timeout': '60s' };
  },
  async export() {
    const data = temporaryFolder();
    const imported = await commandLine('')('import', '--data', data, '--plugin', ROUTES_YANG, stored('export.jsonl'));
    expect(imported).toMatchObject({ code: 0 });
    return { data };
  },
};

test.each(Object.keys(STORES))('what release 0.1.0 stored opens whole: %s', async (kind) => {
  const expected = jsonIn('expected.json');
  const lab = await Lab.start(await STORES[kind](), { plugins: [routePlugin()] });
  const { client } = lab;
  expect((await client.get('/rests/data?content=config')).json).toEqual(expected.config);
  expect(await creators(client)).toEqual(expected.creators);

  const [live, staging] = [await addBridge(lab.openflow, 1n), await addBridge(lab.openflow, 2n)];
  await client.settled();
  expect(await live.tables()).toEqual(expected.tables);
  const states = Object.entries(await client.entryStatuses()).map(([name, status]) => [name, status.split(':')[0]]);
  expect(Object.fromEntries(states)).toEqual(expected.states);

  await client.settled('staging', 2);
  expect(await staging.flows()).toEqual([]);
  (await client.commit(2)).ok();
  expect(await staging.flows()).toEqual([line(7)]);

  await client.delete(`${SERVICES}/routes:route=web${WAIT}`);
  expect(await live.tables()).toEqual(expected.tables.filter((rule) => rule !== line(21) && rule !== line(22)));
});
