import { join } from 'node:path';
import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { EtcdCluster } from '../support/etcd.js';
import { eventually } from '../support/eventually.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { modulesWith } from '../yang/support.js';

const MODULE = `container acl { list rule { key name; ordered-by user; leaf name { type string; } notification hit; } }
  list step { key name; ordered-by user; leaf name { type string; } }`;
const entries = (names: string) => [...names].map((name) => ({ name }));

test("members share the user's order and nested notifications, and etcd and its export keep the order", async ({
  onTestFinished,
}) => {
  const etcd = await EtcdCluster.start(1);
  onTestFinished(() => etcd.stop());
  const plugins = [{ name: 'a', yang: [modulesWith(MODULE)] }];
  const member = (name: string) => Lab.start({ etcd: etcd.urls.join(), member: name }, { plugins });
  const [one, two] = [await member('one'), await member('two')];
  (await one.client.send('POST', '/rests/data', { 'a:acl': { rule: entries('cab') }, 'a:step': entries('ba') })).ok();
  await two.client.put('/rests/data/a:acl/rule=b?insert=first', { rule: entries('b') });
  await two.client.put('/rests/data/a:step=c?insert=first', { step: entries('c') });
  const expected = { 'a:acl': { rule: entries('bca') }, 'a:step': entries('cba') };
  expect((await one.client.get('/rests/data?content=config')).output).toEqual(expected);

  const events = await two.client.subscribe('json/NETCONF');
  const app = one.controller.registerProvider('app');
  await eventually(() => {
    app.notifications.publish('a:acl/rule/hit', {}, 'a:acl/rule=c');
    return events.length > 0;
  });
  expect(events[0]).toContain('"a:acl":{"rule":[{"name":"c","hit":{}}]}');

  // A single controller must be able to import an export of etcd.
  const [file, data] = [join(temporaryFolder(), 'backup'), temporaryFolder()];
  const flowkeeper = commandLine(one.client.base);
  expect((await flowkeeper('export', '--etcd', etcd.urls.join(), file)).code).toBe(0);
  expect((await flowkeeper('import', '--data', data, '--plugin', plugins[0].yang[0], file)).code).toBe(0);
  const { client } = await Lab.start({ data }, { plugins });
  expect((await client.get('/rests/data?content=config')).output).toEqual(expected);

  await two.stop();
  await one.restart();
  expect((await one.client.get('/rests/data?content=config')).output).toEqual(expected);
});
