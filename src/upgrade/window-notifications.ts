import type { Broker } from '../broker/api/broker.js';
import { nameOf, networkOf } from '../fleet/network.js';
import { isStaging, type UpgradeState } from '../forwarding/upgrade-state/state.js';
import { switchesWithTransition, UPGRADE_STATE_PATHS, upgradeStateOf } from '../forwarding/upgrade-state/stored.js';

type WindowEvent = 'opened' | 'committed' | 'discarded' | 'rolled-back' | 'reconciled';

const isOpen = ({ phase, mark }: UpgradeState): boolean => isStaging(phase) && mark !== 'held';

function eventBetween(before: UpgradeState, after: UpgradeState): WindowEvent | undefined {
  if (after.phase === 'rolled-back') return before.phase === 'rolled-back' ? undefined : 'rolled-back';
  if (isOpen(after)) return isOpen(before) ? undefined : 'opened';
  // A rollback holds its switches first. That is not a discard, and the rollback is announced when it is done.
  if (!isStaging(before.phase) || after.phase === 'rolling-back' || (after.rollout && isStaging(after.phase)))
    return undefined;
  if (isStaging(after.phase)) return isOpen(before) ? 'discarded' : undefined;
  return before.phase === 'committing' && after.phase === 'closed' ? 'committed' : 'reconciled';
}

/**
 * Publishes `flowkeeper:window-changed`. The events are derived from stored state, so every member publishes them, and
 * only once they are durable.
 */
export function publishWindowChanges({ config, notifications }: Broker): void {
  let isInitial = true;
  config.listenAll(UPGRADE_STATE_PATHS, ({ before, after }) => {
    for (const node of isInitial ? [] : switchesWithTransition(before, after)) {
      const event = eventBetween(upgradeStateOf(before, node), upgradeStateOf(after, node));
      if (event)
        notifications.publish('flowkeeper:window-changed', () => ({
          node,
          'node-name': nameOf(networkOf(after), node),
          event,
        }));
    }
  });
  isInitial = false;
}
