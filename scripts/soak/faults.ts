// Every fault, with its weight. Those that start a process are rarer, since they take ten times as long.
import { deepStrictEqual } from 'node:assert';
import { BAD_OUTPUT, flow, line } from '../../test/support/entries.js';
import type { Alone, ClusterOfThree, Deployment } from './deployment.js';
import { STEADY } from './pipeline.js';
import { rollOut } from './rollout-steps.js';
import type { Soak } from './soak.js';
import {
  byFlag,
  byNewController,
  commit,
  leaveUnconfirmed,
  letBundleExpire,
  nothing,
  reboot,
  rollBack,
  type Step,
  type Strike,
  untilReverted,
  upgrade,
} from './upgrades.js';
import { urgentWrite } from './urgent-writes.js';

type Fault<D extends Deployment> = (soak: Soak<D>) => Promise<unknown>;
export type Faults<D extends Deployment> = Readonly<Record<string, readonly [weight: number, fault: Fault<D>]>>;

const kill: Strike = ({ deployment }) => deployment.restart();
const cut: Strike = ({ deployment }) => deployment.cut();

function duringWrites<D extends Deployment>(strike: Fault<D>): Fault<D> {
  return (soak) => soak.writeAround(() => strike(soak));
}

const drift: Strike = async ({ deployment: { bridge } }) => {
  await bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.0/30');
  await bridge.ofctl('del-groups', 'group_id=1');
  await bridge.addFlows(line(99));
};

const refuseFlow: Strike = async ({ deployment: { client } }) => {
  const edit = await client.write(flow('plain', 106, BAD_OUTPUT), '?wait=installed');
  deepStrictEqual(edit.error['error-app-tag'], 'not-installed');
  await client.install(flow('plain', 101));
};

const wipe: Strike = async (soak) => {
  await soak.wipeSwitch();
  await soak.writeAround(() => soak.deployment.unblock());
  await soak.check();
  await soak.startTraffic();
};

function takeBack(how: 'undo' | 'deadline', strike: Strike): Strike {
  return async (soak) => {
    const { client } = soak.deployment;
    (await client.putNode([...STEADY, flow('mistake', 50)], how === 'undo' ? '' : '?confirm-within=200ms')).ok();
    await strike(soak);
    if (how === 'undo') (await client.rpc('flowkeeper:undo', {})).ok();
    await untilReverted(soak);
  };
}

/** The owner adds a flow and prunes it again. In between, another team must be unable to change that flow. */
function pruneAsOwner(strike: Strike): Strike {
  return async (soak) => {
    await soak.writeSteady(flow('owned', 80));
    await soak.writeAround(() => strike(soak));
    const refusal = await soak.deployment.client.write(flow('owned', 81), '?owner=another-team');
    deepStrictEqual(refusal.error['error-app-tag'], 'owner-clash');
    await soak.writeSteady();
  };
}

/** A new controller's rollback adopts the old tables, whose owners only the previous controller knew. */
function claimingAgain(rollback: Step): Step {
  return async (soak, old) => {
    await rollback(soak, old);
    await soak.writeSteady();
  };
}

const ANYWHERE: Faults<Deployment> = {
  'kill -9 during writes': [6, duringWrites(kill)],
  'connection cut during writes': [60, duringWrites(cut)],
  'drift by hand': [30, duringWrites(drift)],
  'refused flow': [20, duringWrites(refuseFlow)],
  'switch wiped': [6, wipe],
  'wrong write undone, cut': [10, takeBack('undo', cut)],
  'wrong write undone, kill -9': [1, takeBack('undo', kill)],
  'write not confirmed, cut': [4, takeBack('deadline', cut)],
  'write not confirmed, kill -9': [1, takeBack('deadline', kill)],
  'an owner prunes, cut': [10, pruneAsOwner(cut)],
  'an owner prunes, kill -9': [1, pruneAsOwner(kill)],
  'urgent write committed, cut': [6, upgrade(byFlag, nothing, urgentWrite(cut, commit()))],
  'urgent write committed, kill -9': [1, upgrade(byFlag, nothing, urgentWrite(kill, commit()))],
  'urgent write rolled back, cut': [6, upgrade(byFlag, nothing, urgentWrite(cut, rollBack()))],
  'urgent write rolled back, kill -9': [1, upgrade(byFlag, nothing, urgentWrite(kill, rollBack()))],
  'rollout, cut': [3, upgrade(byFlag, nothing, rollOut('forward', cut))],
  'rollout, kill -9': [1, upgrade(byFlag, nothing, rollOut('forward', kill))],
  'rollout rolled back, cut': [2, upgrade(byFlag, nothing, rollOut('backward', cut))],
  'rollout rolled back, kill -9': [1, upgrade(byFlag, nothing, rollOut('backward', kill))],
  'upgrade, cut in the window': [10, upgrade(byFlag, cut, commit())],
  'upgrade, kill -9 in the window': [1, upgrade(byFlag, kill, commit())],
  'upgrade, switch reboots in the window': [3, upgrade(byFlag, reboot, commit())],
  'upgrade, cut before the commit arrives': [6, upgrade(byFlag, nothing, commit('commit', cut))],
  'upgrade, kill -9 before the commit arrives': [1, upgrade(byFlag, nothing, commit('commit', kill))],
  'upgrade, cut before its reply arrives': [6, upgrade(byFlag, nothing, commit('committed', cut))],
  'upgrade, kill -9 before its reply arrives': [1, upgrade(byFlag, nothing, commit('committed', kill))],
  'upgrade rolled back': [6, upgrade(byFlag, nothing, rollBack())],
  'upgrade rolled back, cut': [8, upgrade(byFlag, nothing, rollBack(cut))],
  'upgrade rolled back, kill -9': [2, upgrade(byFlag, nothing, rollBack(kill))],
  'upgrade not confirmed, cut': [2, upgrade(byFlag, nothing, leaveUnconfirmed(cut))],
  'upgrade not confirmed, kill -9': [1, upgrade(byFlag, nothing, leaveUnconfirmed(kill))],
};

export const ALONE: Faults<Alone> = {
  ...ANYWHERE,
  'upgrade, bundle expires': [2, upgrade(byFlag, letBundleExpire, commit())],
  'new controller, cut before its reply arrives': [1, upgrade(byNewController, nothing, commit('committed', cut))],
  'new controller, kill -9 in the window': [1, upgrade(byNewController, kill, commit())],
  'new controller, switch reboots in the window': [1, upgrade(byNewController, reboot, commit())],
  'new controller, kill -9 before the commit arrives': [1, upgrade(byNewController, nothing, commit('commit', kill))],
  'new controller rolled back, kill -9': [2, upgrade(byNewController, nothing, claimingAgain(rollBack(kill)))],
  'new controller not confirmed, kill -9': [
    1,
    upgrade(byNewController, nothing, claimingAgain(leaveUnconfirmed(kill))),
  ],
};

export const IN_CLUSTER: Faults<ClusterOfThree> = {
  ...ANYWHERE,
  'owner restarted during writes': [2, duringWrites(({ deployment }) => deployment.restart('SIGTERM'))],
  'owner stalls past its lease': [2, duringWrites(({ deployment }) => deployment.stall())],
  'owner cut off from etcd': [2, duringWrites(({ deployment }) => deployment.partition())],
  "kill -9 of etcd's leader": [2, duringWrites(({ deployment }) => deployment.killEtcdLeader())],
};
