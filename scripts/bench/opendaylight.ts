import { Client, nodeUrl } from '../../test/support/client.js';
import { eventually } from '../../test/support/eventually.js';
import type { Server } from '../../test/support/server.js';
import { postAll, postBodies } from './bulk.js';
import { check, type Row, RUNS, residentKiB, sideBySide, withServer } from './measure.js';
import type { Workload } from './workload.js';

/** With many more flows, OpenDaylight fails to install some of them. */
const COUNT = 20_000;
const GIVE_UP_MS = 30_000;

/** The `restconf` case against an OpenDaylight that is running on loopback, until the switch counts the flows. */
export async function openDaylight({ ovs }: Workload): Promise<Row[]> {
  const {
    BENCH_ODL_PID: pid,
    BENCH_ODL_LOGIN: login = 'admin:admin',
    BENCH_ODL_PORTS: ports = '8181,6653',
  } = process.env;
  if (!pid) return [];
  const [http, switches] = ports.split(',').map((port) => `127.0.0.1:${Number(port)}`) as [string, string];
  const theirs = new Client(`http://${http}`);
  theirs.headers.authorization = `Basic ${btoa(login)}`;
  const { status } = await theirs.get(`${nodeUrl()}?content=config`);
  check(status === 404 || status === 409, 'OpenDaylight has no config for openflow:1, which would be deleted');
  const bodies = postBodies(COUNT);
  /** Returns the time until the switch has all flows, or undefined if it never does. */
  const fill = async (client: Client, openflow: string): Promise<number | undefined> => {
    const bridge = await ovs.addBridge(openflow);
    const holdsAll = async (): Promise<boolean> =>
      (await bridge.ofctl('dump-aggregate', 'ip')).includes(`flow_count=${COUNT}\n`);
    try {
      await eventually(async () => (await client.get(`${nodeUrl()}?content=nonconfig`)).status === 200, 120_000);
      const start = performance.now();
      await postAll(client, bodies, '');
      const isWhole = await eventually(holdsAll, GIVE_UP_MS).catch(() => false);
      const ms = performance.now() - start;
      check((await client.send('DELETE', nodeUrl())).status === 204, 'its config is deleted');
      return isWhole ? ms : undefined;
    } finally {
      await bridge.remove();
    }
  };
  let shortRounds = 0;
  const fillTheirs = async (): Promise<number> => {
    const ms = await fill(theirs, switches);
    if (ms !== undefined) return ms;
    check(++shortRounds <= RUNS, 'OpenDaylight gives the switch all flows in most rounds');
    return fillTheirs();
  };
  const fillOurs = async ({ client, openflow }: Server): Promise<number> => {
    const ms = await fill(client, openflow);
    check(ms !== undefined, 'the switch holds all flows');
    return ms as number;
  };
  return withServer(async (ours) => {
    const ms = await sideBySide({ theirs: fillTheirs, ours: () => fillOurs(ours) });
    const [their, own] = [Number(pid), ours.process?.pid].map((each) => residentKiB(each, 'VmHWM') / 1024) as [
      number,
      number,
    ];
    theirs.close();
    return [
      { name: 'OpenDaylight', value: ms.theirs, unit: 'ms' },
      { name: '  rounds repeated, as it left flows off', value: shortRounds, unit: '' },
      { name: 'flowkeeper', value: ms.ours, unit: 'ms' },
      { name: "speed to OpenDaylight's", value: ms.theirs / ms.ours, unit: 'x', atLeast: 5 },
      { name: "OpenDaylight's peak memory", value: their, unit: 'MiB' },
      { name: "flowkeeper's", value: own, unit: 'MiB' },
      { name: "memory to OpenDaylight's", value: own / their, unit: 'x', atMost: 0.1 },
    ];
  });
}
