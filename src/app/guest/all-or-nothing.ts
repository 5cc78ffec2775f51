import type { Commit } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import { listSome, messageOf } from '../../common/text.js';
import type { ForwardingManager } from '../../forwarding/manager/manager.js';
import { entryStatusReader } from '../../forwarding/plan/entry-status.js';
import { revertEdits } from '../../forwarding/restore/displaced.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import { withPortNames } from '../../forwarding/state/entry.js';
import { entryName } from '../../forwarding/state/entry-id.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { Confirm } from '../../forwarding/writes/install-wait.js';
import { STUCK_STATES } from '../../model/summaries.js';
import { latestRevision, REVISIONS } from '../../revisions/log.js';
import { requiredRevision } from '../../revisions/undo.js';
import { descend, parsePath } from '../../yang/data/path.js';
import { DataError } from '../../yang/errors.js';

/** Resolves to whether the switch has accepted every write so far. A guest's writer never retries. */
async function hasTakenAll(writer: SwitchWriter): Promise<boolean> {
  await writer.run(async () => undefined);
  return writer.progress.confirmed >= writer.progress.version;
}

function obstaclesOn(writer: SwitchWriter): string {
  const input = writer.statusInput();
  const statuses = input ? Array.from(writer.desired.entries.values(), entryStatusReader(input)) : [];
  const causes = statuses
    .filter(({ state }) => STUCK_STATES.some((stuck) => stuck === state))
    .map(({ entry, reason }) => {
      const rules = entry.rules.map((rule) => withPortNames(entry, formatRule(rule)));
      return `${rules.length > 0 ? `"${rules.join('; ')}"` : entryName(entry.id)}: ${reason}`;
    });
  return listSome(causes) || 'the switch refused the bundle';
}

/** Reverts config, and with it any meter or tunnel option, since those cannot be in a bundle. */
async function revert(
  { broker: { config, schema }, settings }: ForwardingManager,
  nodeId: string,
  number: number,
): Promise<void> {
  const revision = requiredRevision(config.root, number);
  const edits = await revertEdits(schema, config.root, [{ revision, id: nodeId }], settings);
  const path = descend(descend(parsePath(schema, REVISIONS), 'revision', BigInt(number)), 'kind');
  // Mark the revision as the controller's, so that an undo without a number skips it.
  const passOver: Edit = { operation: 'replace', path, value: 'controller' };
  await config.revise((draft) => draft.apply([...edits, passOver]), {
    isRestore: true,
    message: `Revision ${number} was refused`,
  });
}

/** A guest exits after its answer and cannot retry later, so a write that is not completely installed is reverted. */
export function allOrNothing(manager: ForwardingManager, confirm: Confirm): Confirm {
  async function settle(nodeId: string, { before, after }: Commit): Promise<void> {
    const writer = manager.nodes.peek(nodeId)?.writer;
    if (!writer) throw new Error('the connection has ended');
    if (await hasTakenAll(writer)) return;
    const obstacles = obstaclesOn(writer);
    if (latestRevision(after) > latestRevision(before)) await revert(manager, nodeId, latestRevision(after));
    const outcome = (await hasTakenAll(writer)) ? 'nothing was changed' : 'meters or tunnel options may have changed';
    throw new DataError('operation-failed', `${obstacles}; ${outcome}`);
  }
  return async (commit, timeoutMs) => {
    for (const { nodeId, writes } of manager.writesIn(commit)) {
      if (writes.length === 0) continue;
      await settle(nodeId, commit).catch((error: unknown) => {
        if (error instanceof DataError) throw error;
        const doubt = 'the change may or may not have happened, and "flowkeeper revisions" shows which';
        throw new DataError('operation-failed', `${messageOf(error)}; ${doubt}`);
      });
    }
    await confirm(commit, timeoutMs);
  };
}
