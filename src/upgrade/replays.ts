// The RPCs with which applications register and report their replays, and the replay checks of status and commits.

import { timeText } from '../common/clock.js';
import { listSome } from '../common/text.js';
import { networkOf, nodeIdOf, unknownSwitchReason } from '../fleet/network.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import {
  applicationNamed,
  applicationPath,
  applicationsIn,
  awaitedIn,
  missingReplays,
  replayEdits,
  withApplications,
} from '../forwarding/upgrade-state/replays.js';
import { isUpgradeUnderWay } from '../forwarding/upgrade-state/stored.js';
import { leafListIn, listOf, type ModelData } from '../model/data.js';
import { DataError } from '../yang/errors.js';

export function missingReplaysOf({ broker, settings }: ForwardingManager, nodeId: string): string[] {
  return missingReplays(broker.config.root, nodeId, settings.await);
}

/** Returns why a switch must not be committed yet, if an awaited application has not reported its replay. */
export function missingReplayReason(manager: ForwardingManager, nodeId: string): string | undefined {
  const missing = missingReplaysOf(manager, nodeId);
  if (missing.length === 0) return undefined;
  const [verb, its] = missing.length > 1 ? ['have', 'their'] : ['has', 'its'];
  return `${listSome(missing)} ${verb} not reported ${its} replay as done; wait for that, or commit with --no-await`;
}

const timeIn = (stored: unknown): string | undefined => (stored === undefined ? undefined : timeText(Number(stored)));

/** Returns the applications in the shape of grouping `applications` of module `flowkeeper`. */
export function applicationsData({ broker, settings }: ForwardingManager): ModelData {
  const { root } = broker.config;
  const awaited = isUpgradeUnderWay(root) ? awaitedIn(root, settings.await) : [];
  const names = new Set([...applicationsIn(root).map(({ name }) => String(name)), ...awaited]);
  const applications = Array.from(names, (name) => {
    const { registered, reported } = applicationNamed(root, name) ?? {};
    return {
      name,
      registered: timeIn(registered),
      reported: timeIn(reported),
      awaited: awaited.includes(name) || undefined,
    };
  });
  return { application: listOf('name', applications) };
}

function requiredNodeId(root: ModelData, word: string): string {
  const network = networkOf(root);
  const nodeId = nodeIdOf(network, word);
  if (nodeId === undefined) throw new DataError('invalid-value', unknownSwitchReason(network, word));
  return nodeId;
}

export function serveReplays({ broker, clock, log }: ForwardingManager): void {
  const { config, rpcs, schema } = broker;
  const now = (): bigint => BigInt(Math.floor(clock.now()));
  rpcs.implement('flowkeeper:register-application', async ({ name }) => {
    await config.update((draft) => draft.merge(applicationPath(schema, String(name)), { name, registered: now() }));
  });
  rpcs.implement('flowkeeper:unregister-application', async ({ name }) => {
    const { before } = await config.update((draft) => {
      const others = applicationsIn(draft.root).filter((each) => each.name !== name);
      draft.apply([withApplications(schema, others)]);
    });
    return { result: applicationNamed(before, String(name)) !== undefined };
  });
  rpcs.implement('flowkeeper:report-replay', async (input) => {
    const name = String(input.name);
    // The report queues behind the application's earlier writes, so it is never stored before them.
    const { before } = await config.update((draft) => {
      const nodeIds = leafListIn(input, 'nodes').map((word) => requiredNodeId(draft.root, String(word)));
      const known = applicationNamed(draft.root, name);
      const registration = { name, registered: known?.registered ?? now() };
      const path = applicationPath(schema, name);
      if (!isUpgradeUnderWay(draft.root)) return draft.merge(path, registration);
      const report = { ...registration, reported: now() };
      if (nodeIds.length === 0) return draft.put(path, { ...report, awaited: known?.awaited, all: true });
      draft.merge(path, report);
      draft.apply(replayEdits(schema, name, nodeIds, true));
    });
    if (isUpgradeUnderWay(before)) log.info(`${name} has reported its replay as done`);
    return { result: isUpgradeUnderWay(before) };
  });
}
