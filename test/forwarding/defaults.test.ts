// Tests the defaults of omitted leaves, by what Open vSwitch then does with packets.

import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { apply, ethernet, group, instructions, output, text, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import type { Bridge } from '../support/ovs.js';
import { NO_LLDP } from '../support/ports.js';

const { rig } = useOpenVswitch();

const PACKETS = 64;
const frame = (port: number): string =>
  `eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x0800),ipv4(src=127.0.0.1,dst=127.0.0.2,proto=6,tos=0,ttl=9,frag=no),tcp(src=${port},dst=9)`;

async function sentOn(bridge: Bridge): Promise<number[]> {
  const dumps = await Promise.all([2, 3].map((port) => bridge.ofctl('dump-ports', String(port))));
  return dumps.map((dump) => Number(/tx pkts=(\d+)/.exec(dump)?.[1]));
}

/** Checks that every packet leaves once, and that ports 2 and 3 each take a fair share. */
async function expectShared(bridge: Bridge): Promise<void> {
  const before = await sentOn(bridge);
  const frames = Array.from({ length: PACKETS }, (_, index) => frame(1000 + index));
  await bridge.ovs.appctl('netdev-dummy/receive', `${bridge.name}p1`, ...frames);
  const shares = await eventuallyPasses(async () => {
    const [two, three] = (await sentOn(bridge)).map((count, index) => count - before[index]);
    expect(two + three).toBe(PACKETS);
    return [two, three];
  });
  expect(Math.min(...shares)).toBeGreaterThanOrEqual(PACKETS / 8);
}

function typed(type: string, ...buckets: object[]) {
  const plain = group(1, ...buckets.map((_, index) => output(2 + index)));
  const bucket = plain.buckets.bucket.map((each, index) => ({ ...each, ...buckets[index] }));
  return { ...plain, 'group-type': `group-${type}`, buckets: { bucket } };
}

const acting = (...actions: object[]) => ({ id: 'f', match: ethernet(0x800), ...instructions(apply(...actions)) });
const asText = (rule: string) => ({ 'group-id': 1, ...text(rule) });
const UNWEIGHTED = typed('select', {}, {});
const WEIGHTLESS = typed('select', { weight: 0 }, { weight: 0 });

test.each(['1.3', '1.5'])('in OpenFlow %s, buckets without weights share the packets', async (version) => {
  const { client, bridge } = await rig({ ...NO_LLDP, 'openflow-version': version });
  for (const entry of [UNWEIGHTED, asText('type=select,bucket=output:2,bucket=output:3')]) {
    (await client.putNode([entry, acting(toGroup(1))], WAIT)).ok();
    await expectShared(bridge);
    expect((await client.status()).warning).toBeUndefined();
    (await client.putNode([], WAIT)).ok();
  }
  (await client.call('sal-group:add-group', UNWEIGHTED)).ok();
  (await client.call('sal-flow:add-flow', instructions(apply(toGroup(1))))).ok();
  await expectShared(bridge);
  for (const updated of [WEIGHTLESS, UNWEIGHTED])
    (await client.call('sal-group:update-group', { 'updated-group': updated })).ok();
  await expectShared(bridge);
});

test('a weight of 0 is printed', async () => {
  const { client, bridge } = await rig();
  await client.install(WEIGHTLESS);
  const [held] = await bridge.groups();
  expect(held).toBe('group_id=1,type=select,bucket=weight:0,actions=output:2,bucket=weight:0,actions=output:3');
  expect((await commandLine(client.base)('config', '1')).out).toContain(held);
});

const conntrack = (body: object) => acting({ 'nx-conntrack': body }, output(2));
const nat = (body: object) =>
  conntrack({ flags: 1, 'ct-actions': [{ 'nx-action-nat': { 'ip-address-min': '127.0.0.9', ...body } }] });
const inState = (body: object) => ({
  ...acting(output(2)),
  match: {
    'extension-list': [
      {
        'extension-key': 'openflowplugin-extension-nicira-match:nxm-nx-ct-state-key',
        extension: { 'nxm-nx-ct-state': body },
      },
    ],
  },
});
const banded = (flags: string, ...bands: object[]) => ({
  'meter-id': 1,
  flags,
  'meter-band-headers': { 'meter-band-header': bands.map((band, id) => ({ 'band-id': id, ...band })) },
});
const USERS = {
  'group-id': acting(toGroup(1)),
  'meter-id': { id: 'f', ...instructions({ meter: { 'meter-id': 1 } }, apply(output(2))) },
};
const PUSH = { 'push-vlan-action': { 'ethernet-type': 0x8100 } };
const DROP = /^drop$/;
const OUT = /^\d+$/;

/**
 * Each case has an entry, the datapath's actions for an established connection or the switch's refusal, and the
 * warning.
 */
const CASES: [object, RegExp, RegExp?][] = [
  [WEIGHTLESS, DROP, /every bucket has weight 0/],
  [asText('type=select,bucket=weight:0,output:2'), DROP, /every bucket has weight 0/],
  [typed('select', { weight: 0 }, {}), /hash/],
  [typed('select'), DROP, /no buckets/],
  [asText('type=all'), DROP, /no buckets/],
  [typed('ff', { watch_port: 2 }, {}), /OFPGMFC_INVALID_GROUP/, /needs "watch_port" or "watch_group"/],
  [typed('ff', { watch_port: 2 }), OUT],
  [banded('meter-kbps'), /OFPMMFC_OUT_OF_BANDS/, /no bands/],
  [banded('meter-kbps', { 'drop-rate': 0 }), /OFPMMFC_BAD_RATE/, /"drop-rate" of 0/],
  [banded('meter-kbps meter-burst', { 'drop-rate': 1000 }), /^meter\(\d+\),\d+$/],
  [acting(output(0)), DROP, /port 0/],
  [acting(output('CONTROLLER')), /max_len=0/, /without "max-length"/],
  [acting({ 'controller-action': {} }), /max_len=0/, /without "max-length"/],
  [acting({ 'controller-action': { 'max-length': 0 } }), /max_len=0/],
  [
    acting(PUSH, { 'set-field': { 'vlan-match': { 'vlan-id': { 'vlan-id-present': true } } } }, output(2)),
    /vid=0/,
    /VLAN id to 0/,
  ],
  [acting({ 'nx-resubmit': {} }, output(2)), DROP, /its own table/],
  [{ id: 'f', ...text('actions=output:2,resubmit(,0)') }, DROP, /its own table/],
  [acting({ 'nx-resubmit': { table: 1 } }, output(2)), OUT],
  [{ id: 'f', ...text('reg0=0 actions=load:1->reg0,resubmit(,0),output:2') }, OUT],
  [acting({ 'nx-learn': { 'table-id': 1 } }, output(2)), OUT, /without "flow-mods"/],
  [conntrack({}), /^ct,\d+$/, /goes on untracked/],
  [conntrack({ flags: 1, 'zone-src': 0x10004 }), /^ct\(commit\),\d+$/],
  [nat({}), /commit,nat\)/, /without "flags"/],
  [nat({ flags: 1, range_present: 0 }), /nat\(src\)/, /"range_present" 0/],
  [nat({ flags: 1 }), /nat\(src=127.0.0.9\)/],
  [inState({ 'ct-state': 2 }), DROP, /never match/],
  [inState({ 'ct-state': 2, mask: 2 }), OUT],
  [inState({ 'ct-state': 34 }), OUT],
];

test('an entry forwards with what it leaves out, or is warned of', async () => {
  const { client, bridge } = await rig();
  for (const [entry, outcome, warning] of CASES) {
    const user = Object.keys(USERS).find((key) => key in entry);
    const reply = await client.putNode(user ? [entry, USERS[user]] : [entry], WAIT);
    const trace = await bridge.ovs.appctl('ofproto/trace', bridge.name, 'in_port=1,udp,ct_state=trk|est');
    const done = reply.status < 300 ? /Datapath actions: (.*)/.exec(trace)?.[1] : reply.text;
    const warnings = ((await client.status()).warning ?? []).map((each) => each.text);
    expect
      .soft([done, warnings], JSON.stringify(entry))
      .toEqual([expect.stringMatching(outcome), warning ? [expect.stringMatching(warning)] : []]);
    (await client.putNode([], WAIT)).ok();
  }
});

test('an output to CONTROLLER without a length still brings the whole packet from Open vSwitch', async () => {
  const { client, bridge, tap } = await rig();
  const packet = `ffffffffffff0000000000010800${'ab'.repeat(200)}`;
  const frames: string[] = [];
  tap.onFrame = (each) => void frames.push(each.toString('hex'));
  await client.install(acting(output('CONTROLLER')));
  await bridge.receive(1, packet);
  await eventuallyPasses(() => expect(frames.join()).toContain(packet));
});
