import { describe, expect, test } from 'vitest';
import {
  BAD_OUTPUT,
  flow,
  group,
  groupLine,
  line,
  manyFlows,
  meter,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, type LabSettings, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { Traffic } from '../support/traffic.js';

const { rig, addBridge } = useOpenVswitch();

describe('preview', () => {
  test('tells what a commit would add, change and remove, and changes nothing', async () => {
    const { lab, client, bridge } = await rig();
    await client.install(meter(1), flow('same', 1), flow('edited', 2), flow('dropped', 3));
    const before = await bridge.tables();
    await lab.replace();
    await client.install(flow('same', 1), flow('edited', 2, output(3)), group(4, output(1)));
    const { output: preview } = await client.rpc('flowkeeper:preview');
    expect(preview).toMatchObject({
      ready: true,
      added: 1,
      changed: 1,
      removed: 2,
      'flows-before': 3,
      'flows-removed': 1,
    });
    expect(preview.change.map(({ action, rule }) => `${action} ${rule}`)).toEqual([
      'add group_id=4,type=all,bucket=actions=output:1',
      'change priority=10,ip,nw_dst=10.0.0.2 actions=output:3',
      'remove priority=10,ip,nw_dst=10.0.0.3 actions=output:2',
      'remove meter=1 pktps bands=type=drop rate=100000',
    ]);
    await client.store(flow('orphan', 9, toGroup(9)));
    expect((await client.rpc('flowkeeper:preview')).output).toMatchObject({
      ready: false,
      blocked: [{ state: 'waiting' }],
    });
    expect(await bridge.tables()).toEqual(before);
  });
});

describe('ODL defect 14: open-bundle and discard-bundle', () => {
  test('a window that was opened on request outlives a restart, with the flag off', async () => {
    const { lab, client, bridge } = await rig();
    await client.install(flow('f', 1));
    const { result } = (await client.rpc('flowkeeper:open-bundle')).output;
    expect((await client.rpc('flowkeeper:open-bundle')).output).toEqual({ result });
    expect((await client.status()).window['bundle-id']).toBe(result);
    await client.install(flow('f', 2));
    await lab.restart();
    await client.settled('staging');
    expect(await bridge.flows()).toEqual([line(1)]);
    expect((await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 })).status).toBe(409);
    await client.commit();
    await client.install(flow('g', 3));
    expect(await bridge.flows()).toEqual([line(2), line(3)]);
  });

  test('a discarded switch is held through writes, restarts and the flag, until it is opened or reconciled', async () => {
    const { lab, client, bridge, tap } = await rig();
    await client.install(flow('old', 1));
    await lab.replace();
    await client.install(flow('new', 2));
    expect((await client.rpc('flowkeeper:discard-bundle')).output).toEqual({ result: true });
    expect((await client.rpc('flowkeeper:discard-bundle')).output).toEqual({ result: false });
    tap.forget();
    await client.store(flow('more', 3));
    await client.setUpgrade(false);
    await lab.restart();
    await client.settled('held');
    expect((await client.commit()).output).toEqual({ result: false });
    expect((await client.entryStatuses())['flow=more']).toMatch(/^pending: the switch is held/);
    expect(tap.writes()).toEqual([]);

    await client.rpc('flowkeeper:open-bundle');
    expect((await client.status()).counts.staged).toBe(2);
    await client.rpc('flowkeeper:discard-bundle');
    expect(await bridge.flows()).toEqual([line(1)]);
    expect((await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 })).output).toEqual({ result: true });
    expect(await bridge.flows()).toEqual([line(2), line(3)]);
  });
});

describe('commit-all', () => {
  /** Three switches, each with four old flows and a window that stages flows for hosts 1, 2 and 9. */
  async function network() {
    const lab = await Lab.start({ upgrade: true });
    const { client } = lab;
    const bridges = [];
    for (const node of [1, 2, 3]) {
      const bridge = await addBridge(lab.openflow, BigInt(node));
      await bridge.addFlows(...OLD);
      (await client.putNode([flow('a', 1), flow('b', 2), flow('c', 9)], '?wait=installed', node)).ok();
      bridges.push(bridge);
    }
    const commitAll = async (input: object) => {
      const { result, node } = (await client.rpc('flowkeeper:commit-all', input)).output;
      return [
        result,
        ...node
          .toSorted((a, b) => a.order - b.order)
          .map(({ id, outcome, reason }) => `${id} ${outcome}${reason ? `: ${reason}` : ''}`),
      ];
    };
    return { client, bridges, commitAll, flows: () => Promise.all(bridges.map((bridge) => bridge.flows())) };
  }
  const OLD = [1, 2, 3, 4].map((host) => line(host));
  const NEW = [1, 2, 9].map((host) => line(host));

  test('commits the canaries first, then the rest', async () => {
    const { commitAll, flows } = await network();
    expect(await commitAll({ canaries: ['openflow:3'] })).toEqual([
      true,
      'openflow:3 committed',
      'openflow:1 committed',
      'openflow:2 committed',
    ]);
    expect(await flows()).toEqual([NEW, NEW, NEW]);
  });

  test('commits nothing unless every window passes its check', async () => {
    const { client, commitAll, flows } = await network();
    await client.write(flow('bad', 5, BAD_OUTPUT), '?wait=installed', 3);
    await client.write(flow('away', 5), '', 4);
    expect(await commitAll({})).toEqual([
      false,
      'openflow:1 skipped: stopped by openflow:3',
      'openflow:2 skipped: stopped by openflow:3',
      expect.stringMatching(/^openflow:3 refused: flow "bad".*OFPBAC_BAD_OUT_PORT/),
      'openflow:4 refused: openflow:4 is not connected',
    ]);
    expect(await flows()).toEqual([OLD, OLD, OLD]);
    expect((await client.rpc('flowkeeper:commit-all', { canaries: ['openflow:9'] })).status).toBe(400);
    expect(await commitAll({ nodes: ['openflow:2'] })).toEqual([true, 'openflow:2 committed']);
  });

  test('refuses when more than the given share of flows would vanish', async () => {
    const { commitAll, flows } = await network();
    expect((await commitAll({ 'max-removed-percent': 49 }))[1]).toBe(
      'openflow:1 refused: 2 of its 4 flows would be removed, which is more than 49%',
    );
    expect(await flows()).toEqual([OLD, OLD, OLD]);
    expect((await commitAll({ 'max-removed-percent': 50 }))[0]).toBe(true);
  });

  test('stops at the first failure', async () => {
    const { bridges, commitAll, flows } = await network();
    await bridges[1].limitFlows(1);
    expect(await commitAll({})).toEqual([
      false,
      'openflow:1 committed',
      expect.stringMatching(/^openflow:2 failed: .*OFPFMFC_TABLE_FULL/),
      'openflow:3 skipped: stopped by openflow:2',
    ]);
    expect(await flows()).toEqual([NEW, OLD, OLD]);
  });
});

describe('a window that stays open too long', () => {
  async function overdue(settings: LabSettings, ...entries: object[]) {
    const clock = new ManualClock();
    const setup = await rig(
      { ...PATIENT, upgrade: true, 'arbitrator.timeout': '1m', 'arbitrator.keepalive': '1h', ...settings },
      { clock },
    );
    await setup.bridge.addFlows(line(1));
    await setup.client.store(flow('new', 2), ...entries);
    const { window } = await setup.client.settled('staging');
    expect(Date.parse(window.deadline) - Date.parse(window.opened)).toBe(60_000);
    clock.advance(59_999);
    expect((await setup.client.settled('staging')).window.alarm).toBeUndefined();
    clock.advance(1);
    return setup;
  }

  test('field report, traffic loss on a slow replay: by default raises an alarm and removes nothing', async () => {
    const { client, bridge } = await overdue({});
    expect(await client.status()).toMatchObject({
      phase: 'staging',
      window: {
        'on-timeout': 'alarm',
        alarm: 'the window has been open for more than 60 s; commit it or roll it back',
      },
    });
    expect(await bridge.flows()).toEqual([line(1)]);
  });

  test('can be committed', async () => {
    const { client, bridge } = await overdue({ 'arbitrator.on-timeout': 'commit' });
    await client.settled('live');
    expect(await bridge.flows()).toEqual([line(2)]);
  });

  test('raises the alarm when that commit fails', async () => {
    const { client, bridge } = await overdue({ 'arbitrator.on-timeout': 'commit' }, flow('orphan', 3, toGroup(1)));
    await eventuallyPasses(async () =>
      expect((await client.status()).window.alarm).toMatch(/automatic commit failed.*"orphan"/),
    );
    expect(await bridge.flows()).toEqual([line(1)]);
  });

  test('can be discarded', async () => {
    const { client, bridge } = await overdue({ 'arbitrator.on-timeout': 'discard' });
    await client.settled('held');
    expect(await bridge.flows()).toEqual([line(1)]);
  });
});

describe('what a commit spares', () => {
  test('strategy diff keeps counters, and still leaves exactly what was staged', async () => {
    const { lab, client, bridge, tap } = await rig();
    await client.putNode(manyFlows(3), '?wait=installed');
    const traffic = await Traffic.start(bridge, [1]);
    await lab.replace({ 'arbitrator.strategy': 'diff' });
    await client.putNode([flow('f1', 1), flow('f2', 2, output(3))], '?wait=installed');
    await bridge.addFlows(line(99));
    tap.forget();
    await client.commit();
    await traffic.advance(50);
    const { sent, lost } = await traffic.stop();
    expect(lost).toBe(0);
    expect(tap.mods()).toBe(3);
    expect(await bridge.flows()).toEqual([line(1), line(2, 'output:3')]);
    await eventuallyPasses(async () => expect(await bridge.packetCount('ip,nw_dst=10.0.0.1')).toBe(sent));
  });

  test.each(['replace', 'diff'])(
    'exempt flows, and the groups and meters they use, survive strategy %s',
    async (strategy) => {
      const { client, bridge } = await rig({
        upgrade: true,
        'arbitrator.strategy': strategy,
        'exempt.tables': '7',
        'exempt.cookies': '0x100-0x1ff',
      });
      await client.install(flow('ours', 5));
      // These changes come after the bundle was filled.
      for (const spec of [groupLine(2, 'output:1'), groupLine(1, 'group:2'), groupLine(3, 'output:1')])
        await bridge.ofctl('add-group', spec);
      await bridge.ofctl('add-meter', meterLine(1));
      const exempt = [`cookie=0x1ff, ${line(1, 'group:1')}`, `table=7, ${line(2, 'meter:1,output:2')}`];
      await bridge.addFlows(...exempt, `cookie=0x200, ${line(3)}`);
      expect((await client.commit()).output.result).toBe(true);
      expect(await bridge.tables()).toEqual([
        exempt[0],
        line(5),
        exempt[1],
        groupLine(1, 'group:2'),
        groupLine(2, 'output:1'),
        meterLine(1),
      ]);
    },
  );
});

test('ODL defect 8: a switch without bundles is refused with that reason, and its tables are untouched', async () => {
  const lab = await Lab.start();
  const { client } = lab;
  const sim = Object.assign(lab.simulate(), { hasBundles: false });
  await lab.attach('live', sim);
  await client.install(flow('old', 1));
  const before = sim.tables.lines();
  expect((await client.rpc('flowkeeper:open-bundle')).error['error-message']).toMatch(/no bundles/);
  await client.settled('live');

  await lab.replace();
  await client.store(flow('new', 2));
  await sim.connect(lab.openflow);
  await eventuallyPasses(async () =>
    expect((await client.status()).reason).toMatch(/the switch has no bundles \(OFPBRC_BAD_EXPERIMENTER\)/),
  );
  expect(sim.tables.lines()).toEqual(before);
  expect((await client.get('/rests/data/opendaylight-inventory:nodes/node=openflow:1?content=nonconfig')).status).toBe(
    404,
  );
});

test('ODL defect 8: a switch that refuses the delete-all is disconnected, not programmed live', async () => {
  const lab = await Lab.start({ upgrade: true });
  await lab.client.store(flow('new', 2));
  const sim = lab.simulate();
  sim.intercept = ({ message, xid }) => {
    const isDeleteAll = message.type === 'bundle_add' && message.message[1] === 15;
    if (isDeleteAll) sim.fail('OFPGMFC_EPERM', xid);
    return isDeleteAll;
  };
  await sim.connect(lab.openflow);
  await eventuallyPasses(async () =>
    expect((await lab.client.status()).reason).toMatch(/bundle cannot be filled.*OFPGMFC_EPERM/),
  );
  expect(sim.tables.lines()).toEqual([]);
});

test('ODL defects 9 and 12: neither strategy replace nor an audit writes past an open window', async () => {
  const { lab, client, bridge, tap } = await rig({
    'reconciliation.strategy': 'replace',
    'audit.interval': '20ms',
    'audit.foreign': 'remove',
  });
  await client.install(flow('f', 1));
  await client.setUpgrade(true);
  await client.install(flow('f', 2));
  tap.forget();
  await lab.restart({ 'arbitrator.keepalive': '20ms' });
  await client.settled('staging');
  await client.rpc('reconciliation:reconcile', { 'reconcile-all-nodes': true });
  await eventually(() => tap.keepalives() > 20);
  expect(new Set(tap.writes())).toEqual(new Set(['bundled flow_mod', 'bundled group_mod']));
  expect(await bridge.flows()).toEqual([line(1)]);
});
