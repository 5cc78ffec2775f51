// A cluster of three members and three etcd processes on this machine, until Ctrl-C. Its data is then deleted.
import { once } from 'node:events';
import { EtcdCluster } from '../test/support/etcd.js';
import { Members } from '../test/support/members.js';
import { Server } from '../test/support/server.js';

const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
const etcd = await EtcdCluster.start();
const servers = ['127.0.0.11', '127.0.0.12', '127.0.0.13'].map((host) => new Server(host));
const members = new Members(() => etcd.urls, process.argv.slice(2), servers);
try {
  await members.startAll();
  const rows = servers.map(
    ({ client, process: child }, index) => `  m${index}  ${client.base}/rests/data  (process ${child?.pid})`,
  );
  console.log(`The cluster is ready, on etcd at ${etcd.urls}
${rows.join('\n')}

Attach an Open vSwitch bridge to all three (giving a bridge its first controller flushes its flows):
  ovs-vsctl set bridge br0 protocols=OpenFlow13 fail_mode=secure
  ovs-vsctl set-controller br0 ${servers.map(({ openflow }) => `tcp:${openflow}`).join(' ')}

Ctrl-C stops it, and deletes its data.`);
  await stopped;
} finally {
  await members.dispose();
  await etcd.stop();
}
