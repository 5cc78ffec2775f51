import { listSome, messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { canRollBack, isUncommitted, syncModeIn, type UpgradeState } from '../forwarding/upgrade-state/state.js';
import { isUpgrading, switchesWithUpgrade, UPGRADE_CONFIG, upgradesIn } from '../forwarding/upgrade-state/stored.js';
import { changedSince, checkUnchangedSince } from '../forwarding/writes/base-revision.js';
import { leafListIn, listIn, listOf, type ModelData, sequenceOf } from '../model/data.js';
import { latestRevision, numberOf, partsOf, revisionsAfter } from '../revisions/log.js';
import { rolledBackSwitchOf } from '../revisions/undo.js';
import { withNamesResolved } from '../rpc/node-ref.js';
import { revisionData } from '../rpc/revisions.js';
import { checkRollback, type RollbackOutcome } from './rollback.js';

/** An answer lists only the newest dropped writes, because an application may replay its config one flow at a time. */
const MAX_LISTED = 100;

/** Returns the switches of the last upgrade, and any whose window from an earlier upgrade is still open. */
function lastUpgrade({ broker, upgrades }: ForwardingManager): string[] {
  const { root } = broker.config;
  const isInLast = (state: UpgradeState): boolean =>
    canRollBack(state) &&
    (state.rollout !== undefined ||
      state.upgrade === upgradesIn(root) ||
      (isUncommitted(state.phase) && syncModeIn(state) === 'window'));
  return switchesWithUpgrade(root).filter((nodeId) => isInLast(upgrades.of(nodeId)));
}

/** Lists the writes that a rollback drops: the kept revisions after each switch's base, newest first. */
function droppedWrites(root: ModelData, states: ReadonlyMap<string, UpgradeState>): ModelData {
  const baseOf = (id: string): number => states.get(id)?.restorePoint?.base ?? Number.POSITIVE_INFINITY;
  const isDropped = (revision: ModelData, id: string): boolean =>
    numberOf(revision) > baseOf(id) &&
    !listIn(revision, 'part')?.get(id)?.urgent &&
    numberOf(revision) <= (states.get(id)?.rolledBack?.through ?? numberOf(revision));
  const dropped = revisionsAfter(root, 0).filter(
    (revision) => !rolledBackSwitchOf(revision) && partsOf(revision).some((id) => isDropped(revision, id)),
  );
  return {
    'dropped-writes': dropped.length || undefined,
    dropped: sequenceOf(dropped.slice(-MAX_LISTED).reverse().map(revisionData)),
  };
}

function refusalOf(manager: ForwardingManager, nodeId: string): RollbackOutcome | undefined {
  if (manager.upgrades.of(nodeId).rollout) return undefined;
  try {
    checkRollback(manager, manager.broker.config.root, nodeId);
    return undefined;
  } catch (error) {
    return { outcome: 'failed', reason: messageOf(error) };
  }
}

/**
 * Throws if the switches differ from those the client expects. The revision cannot show this, because a window can open
 * without one.
 */
function checkSameSwitches(chosen: readonly string[], expected: readonly string[]): void {
  const [taken, listed] = [new Set(chosen), new Set(expected)];
  const others = [...chosen.filter((id) => !listed.has(id)), ...expected.filter((id) => !taken.has(id))];
  if (expected.length > 0 && others.length > 0)
    throw changedSince(`the upgrade's switches are not the expected ones: it has gained or lost ${listSome(others)}`);
}

export interface RollbackRequest {
  /** Who asked for the rollback. Undefined for an automatic one. */
  readonly by: string | undefined;
  /** Lets a rollout go backwards without the switches that are disconnected or refuse a step. */
  readonly isForced?: boolean;
}

/** Rolls switches back, each at its owner. Resolves to the outcomes in the order of `nodeIds`, and never throws. */
export type SwitchesRollback = (nodeIds: readonly string[], request: RollbackRequest) => Promise<RollbackOutcome[]>;

/** Registers the RPC `flowkeeper:rollback`. */
export function serveRollback(manager: ForwardingManager, rollBack: SwitchesRollback): void {
  const { broker, upgrades } = manager;
  const { config } = broker;
  const statesOf = (
    nodeIds: readonly string[],
    isChosen: (state: UpgradeState) => boolean,
  ): Map<string, UpgradeState> =>
    new Map(nodeIds.map((id) => [id, upgrades.of(id)] as const).filter(([, state]) => isChosen(state)));
  broker.rpcs.implement('flowkeeper:rollback', async (input, { name: by }) => {
    await config.sync();
    const named = withNamesResolved(config.root, leafListIn(input, 'nodes'));
    const chosen = named.length > 0 ? named : lastUpgrade(manager);
    checkSameSwitches(chosen, withNamesResolved(config.root, leafListIn(input, 'expected-nodes')));
    checkUnchangedSince(config.root, chosen, input.revision);
    const possible = statesOf(chosen, canRollBack);
    if (input['dry-run']) {
      const node = chosen.map((id) => ({ id, ...refusalOf(manager, id) }));
      const result = node.length > 0 && node.every(({ outcome }) => outcome === undefined);
      const revision = BigInt(latestRevision(config.root));
      return { result, revision, node: listOf('id', node), ...droppedWrites(config.root, possible) };
    }
    const outcomes = await rollBack(chosen, { by, isForced: input.force === true });
    const node = chosen.map((id, index) => ({ id, ...outcomes[index] }));
    const result = node.length > 0 && node.every(({ outcome }) => outcome !== 'failed');
    if (node.length > 0) await config.sync();
    if (result && named.length === 0 && isUpgrading(config.root))
      await config.revise((draft) => draft.put(`${UPGRADE_CONFIG}/upgradeInProgress`, false), { author: by });
    const done = statesOf([...possible.keys()], ({ phase }) => phase === 'rolled-back');
    return { result, node: listOf('id', node), ...(input.report === true && droppedWrites(config.root, done)) };
  });
}
