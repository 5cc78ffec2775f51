import { afterAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { pipelineOfLines } from '../../scripts/mutations/lines.js';
import { systemClock } from '../../src/common/clock.js';
import { runNow } from '../../src/common/pausable.js';
import { networkFrom } from '../../src/fleet/network.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { withPorts } from '../../src/trace/pipeline.js';
import { JOBS } from '../../src/trace/process/jobs.js';
import { PipelineUnpacker, packPipeline } from '../../src/trace/process/packed-pipeline.js';
import {
  chain,
  type FlowsByName,
  leafAndSpine,
  networkYaml,
  type Topology,
  upTo,
  vlanFlows,
} from '../support/fabric.js';

// Tests the order that the planner finds for each kind of change.

const engine = new TraceEngine(systemClock);
afterAll(() => engine.close());

async function planned(topology: Topology | string, old: FlowsByName, next: FlowsByName, expectations: string[] = []) {
  const network = networkFrom(parse(typeof topology === 'string' ? topology : networkYaml(topology)).network);
  const switches = network.switches.map(({ name, nodeId }) => {
    const ports = name.startsWith('spine') ? [] : [1, 2];
    const [before, after] = [old, next].map((flows) =>
      withPorts(pipelineOfLines(flows[name] ?? []), [{ ports, namedPorts: [] }]),
    );
    const all = withPorts(before, [{ ports: after.ports.map(({ port }) => port), namedPorts: [] }]).ports;
    return {
      nodeId,
      before: runNow(packPipeline({ ...before, ports: all })),
      after: runNow(packPipeline({ ...after, ports: all })),
    };
  });
  const job = {
    network,
    discovered: [],
    switches,
    expectations: expectations.join('\n'),
    limit: undefined,
    known: undefined,
  };
  const { plan } = await JOBS.planRollout(job, {
    engine,
    unpacker: new PipelineUnpacker(),
    onProgress: () => undefined,
  });
  const steps = plan.output.step?.map(
    ({ kind, node }) =>
      `${kind} ${node.map(({ name, added, changed, removed }) => `${name}${added ? '+' : ''}${changed ? '~' : ''}${removed ? '-' : ''}`).join(' ')}`,
  );
  return { ...plan.output, steps };
}

const through = (first: string, middle: string, last: string) => ({ s1: [first], s2: [middle], s3: [last] });
const LABELS = {
  VLAN: (id: number) =>
    through(
      `in_port=1,ip actions=push_vlan:0x8100,set_field:${4096 + id}->vlan_vid,output:3`,
      `in_port=2,dl_vlan=${id} actions=output:3`,
      `in_port=2,dl_vlan=${id} actions=pop_vlan,output:1`,
    ),
  'MPLS label': (id: number) =>
    through(
      `in_port=1,ip actions=push_mpls:0x8847,set_field:${id}->mpls_label,output:3`,
      `in_port=2,mpls,mpls_label=${id} actions=set_field:${id + 1}->mpls_label,output:3`,
      `in_port=2,mpls,mpls_label=${id + 1} actions=pop_mpls:0x0800,output:1`,
    ),
};

test.each(Object.entries(LABELS))('a renumbered %s takes three steps', async (_, flowsWith) => {
  expect(await planned(chain(3), flowsWith(100), flowsWith(200))).toMatchObject({
    steps: ['prepare s2+ s3+', 'move s1~', 'clean-up s2- s3-'],
    'changed-entries': 5,
    'reached-entries': 5,
    differing: 0,
  });
});

test('so does a tunnel id, and a group and a meter come before their flows and go after them', async () => {
  const network = `network:\n  switch:\n${upTo(2)
    .map((id) => `    - {name: s${id}, node: "openflow:${id}", tunnel: [{port: "9", local: 192.0.2.${id}}]}\n`)
    .join('')}`;
  const flowsWith = (id: number) => ({
    s1: [
      `meter=${id},pktps,band=type=drop,rate=1000`,
      `group_id=${id},type=indirect,bucket=set_field:${id}->tun_id,set_field:192.0.2.2->tun_dst,output:9`,
      `in_port=1 actions=meter:${id},group:${id}`,
    ],
    s2: [`in_port=9,tun_id=${id} actions=output:1`],
  });
  expect((await planned(network, flowsWith(5), flowsWith(6))).steps).toEqual([
    'prepare s1+ s2+',
    'move s1~',
    'clean-up s1- s2-',
  ]);
});

test("a recirculated packet finds its second pass's table, whichever first pass the datapath has cached", async () => {
  const flowsWith = (table: number, reg = 1) => ({
    s1: ['in_port=1,ip actions=push_mpls:0x8847,set_field:5->mpls_label,output:3'],
    s2: [
      `in_port=2,mpls actions=pop_mpls:0x0800,set_field:${reg}->reg0,goto_table:${table}`,
      `table=${table},ip,nw_dst=10.0.0.0/8 actions=set_field:${reg}->reg1,output:1`,
    ],
  });
  const renumbered = await planned(chain(2), flowsWith(1), flowsWith(2));
  expect(renumbered.steps).toEqual(['prepare s2+', 'move s2~', 'clean-up s2-']);
  expect(String(renumbered.caveat)).not.toContain('before and after a recirculation');
  const inPlace = await planned(chain(2), flowsWith(1), flowsWith(1, 2));
  expect([inPlace.steps, String(inPlace.caveat)]).toEqual([
    ['move s2~'],
    expect.stringMatching(/on s2.* one step changes rules before and after a recirculation/),
  ]);
});

test('a select group comes before the flows that hash for it, and goes after them', async () => {
  const plain = { s1: ['in_port=1,ip actions=output:3'], s2: ['in_port=2 actions=output:1'] };
  const hashed = { ...plain, s1: ['group_id=1,type=select,bucket=output:3', 'in_port=1,ip actions=group:1'] };
  expect((await planned(chain(2), plain, hashed)).steps).toEqual(['prepare s1+', 'move s1~']);
  expect((await planned(chain(2), hashed, plain)).steps).toEqual(['move s1~', 'clean-up s1-']);
});

const over = (spine: number, filterAt?: string): FlowsByName => {
  const flows = {
    leaf1: [`priority=1,in_port=1,ip actions=output:${100 + spine}`],
    [`spine${spine}`]: ['priority=1,in_port=1,ip actions=output:2'],
    leaf2: ['priority=1,ip,nw_dst=10.0.2.0/24 actions=output:1'],
  };
  return filterAt
    ? { ...flows, [filterAt]: [...flows[filterAt], 'priority=9,tcp,nw_dst=10.0.2.9,tp_dst=22 actions=drop'] }
    : flows;
};

test('a drained spine keeps its flows until nothing comes, and a filter on it is on the other before the packets are', async () => {
  expect((await planned(leafAndSpine(2, 2), over(1, 'spine1'), over(2, 'spine2'))).steps).toEqual([
    ...['prepare spine2+', 'move leaf1~', 'clean-up spine1-'],
  ]);
});

test.each([
  ['downstream', 'spine1', 'leaf2', ['leaf2+', 'spine1-']],
  ['upstream', 'leaf2', 'spine1', ['spine1+', 'leaf2-']],
])('a filter that moves %s is never open', async (_, from, to, order) => {
  const { steps } = await planned(leafAndSpine(1, 2), over(1, from), over(1, to));
  expect(steps.map((step) => step.split(' ')[1])).toEqual(order);
});

test('routes that would loop halfway change from the destination outwards', async () => {
  const towards = (port: number) => ({
    ...Object.fromEntries(
      [2, 3, 4].map((index) => [
        `s${index}`,
        [`ip,nw_dst=10.0.0.1 actions=dec_ttl,set_field:0->in_port,output:${port}`],
      ]),
    ),
    s1: ['ip,nw_dst=10.0.0.1 actions=output:1'],
  });
  expect((await planned(chain(4, true), towards(2), towards(3))).steps).toEqual(['move s4~', 'move s3~', 'move s2~']);
});

test('a change that needs no order is one step, and a network without links says what it could not check', async () => {
  const { steps, caveat } = await planned({ ...chain(3), links: [] }, LABELS.VLAN(100), LABELS.VLAN(200));
  expect([steps, caveat[0]]).toEqual([
    ['move s1~ s2+- s3+-'],
    expect.stringContaining('nothing could be checked across switches'),
  ]);
});

test('two tenants that swap their VLANs have no plan, and the obstacle says what would help', async () => {
  const tenants = (first: number, second: number) => ({
    s1: [first, second].map(
      (id, index) =>
        `in_port=1,ip,nw_src=10.${index}.0.0/16 actions=push_vlan:0x8100,set_field:${4096 + id}->vlan_vid,output:3`,
    ),
    s2: [first, second].map((id, index) => `in_port=2,dl_vlan=${id} actions=pop_vlan,output:${4 + index}`),
  });
  const { safe, steps, obstacle } = await planned(chain(2), tenants(10, 20), tenants(20, 10));
  expect([safe, steps]).toEqual([false, undefined]);
  expect(obstacle).toMatchObject({
    'node-name': 's1',
    packet: expect.stringContaining('in_port=1'),
    fate: expect.stringMatching(/^deliver:s2:[45]$/),
    rule: expect.arrayContaining([true, false].map((done) => expect.objectContaining({ done }))),
    advice: expect.stringMatching(/VLAN [12]0, which the old network uses too; go through an unused value/),
  });
  expect(obstacle.fate).not.toBe(obstacle.before);
});

test('an expectation holds in every mixture, and one that the new network fails gets no plan', async () => {
  // In the old network the packet passes s2 first, and in the new one s3. Either switch can send it straight to s4.
  const mesh: Topology = {
    switches: chain(4).switches,
    links: [
      [1, 2],
      [1, 3],
      [2, 3],
      [2, 4],
      [3, 4],
    ].map(([a, b]) => [
      [`s${a}`, 10 + b],
      [`s${b}`, 10 + a],
    ]),
  };
  const to = (next: number) => [`ip,nw_dst=10.0.0.4 actions=set_field:0->in_port,output:${next}`];
  const [old, next] = [
    { s1: to(12), s2: to(13), s3: to(14), s4: to(1) },
    { s1: to(13), s3: to(12), s2: to(14), s4: to(1) },
  ];
  const via = (names: string) => ['# flowkeeper: node=s1', `in_port=1,ip,nw_dst=10.0.0.4 => deliver:s4:1 via ${names}`];
  expect((await planned(mesh, old, next, via('s2'))).steps).toEqual(['move s2~', 'move s3~', 'move s1~']);
  expect((await planned(mesh, old, next, via('s3'))).steps).toEqual(['move s1~', 'move s2~', 'move s3~']);
  expect((await planned(mesh, old, next, [...via('s2'), ...via('s3')])).obstacle.reason).toMatch(
    /would fail the expectation in line/,
  );
  expect(await planned(mesh, old, next, via('s2,s3'))).toMatchObject({ safe: false, unmet: [{ line: 2 }] });
});

test('a leaf and spine network is renumbered in three steps that reach every changed rule', async () => {
  const output = await planned(leafAndSpine(2, 4), vlanFlows(2, 4, 100), vlanFlows(2, 4, 200));
  expect(output.steps.map((step) => step.split(' ')[0])).toEqual(['prepare', 'move', 'clean-up']);
  expect(output['reached-entries']).toBe(output['changed-entries']);
});
