// Measures flowkeeper and its peers side by side, on default settings. Usage: npm run bench -- [CASE...]

import { cpus, totalmem } from 'node:os';
import { Ovs } from '../../test/support/ovs.js';
import { commit, install, reconnect } from './bulk.js';
import { clusterBulk, clusterCosts, takeover } from './cluster.js';
import { applyHosts, applyVaried } from './files.js';
import { goingBack } from './going-back.js';
import { hostJson, variedJson } from './json.js';
import { responsiveness, singleWrite } from './latency.js';
import type { Row } from './measure.js';
import { openDaylight } from './opendaylight.js';
import { help, logins, operating, withoutServer } from './operating.js';
import { packets } from './packets.js';
import { reactive } from './reactive.js';
import { largeRehearsal, networkRehearsal } from './rehearsals.js';
import { parallelCommit, planning, resumedRollout } from './rollouts.js';
import { idle, million, stalledReaders } from './scale.js';
import { skew } from './skew.js';
import { hasPipelines, PIPELINES } from './varied-flows.js';
import { Workload } from './workload.js';

type Case = readonly [title: string, run: (workload: Workload) => Promise<Row[]>];

const onPipelines = (...[title, run]: Case): Case =>
  hasPipelines()
    ? [title, run]
    : [`${title}: skipped, since ${PIPELINES} holds no pipelines; BENCH_PIPELINES names the folder`, async () => []];

const CASES: Readonly<Record<string, Case>> = {
  varied: onPipelines('100,000 flows of real pipelines, as a file of text', applyVaried),
  'varied-json': onPipelines("100,000 flows of real pipelines, in OpenDaylight's JSON", variedJson),
  undo: onPipelines('Going back on a change to 100,000 flows of real pipelines', goingBack),
  install: ['100,000 stored flows of one shape to an empty switch', install],
  reconnect: ['Reconnect of a switch that holds them', reconnect],
  restconf: ["The same flows in OpenDaylight's JSON, durable and confirmed", hostJson],
  apply: ['The same flows as a file of text', applyHosts],
  opendaylight: ['20,000 flows by RESTCONF, if BENCH_ODL_PID names a running OpenDaylight', openDaylight],
  skew: ['Skewed config of 5,000 and 50,000 entries', skew],
  commit: ['A commit with 100,000 staged', commit],
  write: ['One confirmed write', singleWrite],
  logins: ['One confirmed write, with and without users', logins],
  operating: ['The command line and the console on 100,000 flows', operating],
  help: ['The start of the command line', help],
  bridge: ['100 flows on one bridge, with no server', withoutServer],
  packets: ['Packet-in to packet-out, 16 simulated switches', packets],
  reactive: ['A learning switch: from the first packet to its flow, on simulated switches', reactive],
  waits: ['Waits during one PUT of 100,000 flows', responsiveness],
  readers: ['Readers that stall in a GET of 100,000 flows', stalledReaders],
  million: ['Simulated switches with 1,000 flows each', million],
  idle: ['10,000 idle simulated switches', idle],
  rehearsal: ['A rehearsal of 100,000 changed flows, with a heap of 1 GiB', largeRehearsal],
  network: ['A rehearsal of renumbered VLANs on two spines and their leaves, with 200 flows each', networkRehearsal],
  plan: ['A plan for renumbered VLANs on two spines and their leaves, with 200 flows each', planning],
  parallel: ['A commit of simulated switches that answer after 20 ms', parallelCommit],
  resume: ['A rollout whose member is killed in the middle of it', resumedRollout],
  takeover: ['Takeover of a switch with 100,000 flows, until it is reconciled', takeover],
  cluster: ['100,000 flows by RESTCONF into a cluster', clusterBulk],
  sizing: ['1,000 simulated switches with 100 flows each, on three members', clusterCosts],
};

function format({ name, value, unit, atMost, atLeast }: Row): string {
  const figure = value.toLocaleString(
    'en',
    value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
  const isMet = value <= (atMost ?? value) && value >= (atLeast ?? value);
  const target = atMost !== undefined ? `at most ${atMost}` : atLeast !== undefined && `at least ${atLeast}`;
  return `  ${name.padEnd(42)}${figure.padStart(9)} ${unit.padEnd(4)}${target ? `  ${target}: ${isMet ? 'met' : 'MISSED'}` : ''}`;
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);
if (chosen.some((name) => !(name in CASES))) {
  console.error(`usage: npm run bench -- [${Object.keys(CASES).join('|')}]...`);
  process.exit(2);
}

const ovs = await Ovs.start();
try {
  const version = (await ovs.run('ovs-vswitchd', '--version')).split('\n')[0];
  console.log(
    `${cpus().length} x ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB; Node ${process.version}; ${version}`,
  );
  const workload = new Workload(ovs);
  for (const [name, [title, run]] of Object.entries(CASES)) {
    if (chosen.includes(name)) console.log(`\n${title}\n${(await run(workload)).map(format).join('\n')}`);
  }
} finally {
  await ovs.stop();
}
