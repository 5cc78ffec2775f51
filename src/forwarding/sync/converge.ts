import type { ErrorName } from '../../openflow/messages/errors.js';
import { type Plan, type RuleChange, removal, stagesOf } from '../plan/plan.js';
import { conflictingOptionRemovals } from '../plan/unbundled.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { Connection } from './context.js';
import { Sender, type SendObserver } from './sender.js';

/** A failed bundle names only one bad mod. After this many attempts, plain messages find the others in linear time. */
const MAX_BUNDLE_ATTEMPTS = 2;

/** Errors that suggest that the switch's groups, meters or tunnel options differ from what we last read. */
const STALE_VIEW: readonly ErrorName[] = [
  'OFPGMFC_GROUP_EXISTS',
  'OFPGMFC_UNKNOWN_GROUP',
  'OFPBAC_BAD_OUT_GROUP',
  'OFPMMFC_METER_EXISTS',
  'OFPMMFC_UNKNOWN_METER',
  'OFPMMFC_INVALID_METER',
  'NXTTMFC_ALREADY_MAPPED',
  'NXFMFC_INVALID_TLV_FIELD',
];

/**
 * The rules that `converge` should put on a switch: those of config (`DirectPath`), or of a snapshot (`restoreRules`).
 */
export interface Goal {
  desiredRule(key: RuleKey): Rule | undefined;
  /** Plans what remains to be sent, leaving out refused rules. Returns undefined if nothing more may be sent. */
  plan(): Plan | undefined;
  /** Adds a key to the following plans. A goal that always plans every key need not implement it. */
  include?(key: RuleKey): unknown;
  /** Lifts the refusals whose cause the changes so far may have removed. Returns whether it lifted any. */
  retry(): boolean;
  /** Reads the switch again, after an error has shown that it differs from the installed rules. */
  reread?(): Promise<unknown>;
}

/** Removes a tunnel option that is about to change, after the flows that use it. The next plan adds them all again. */
async function removeOption(sender: Sender, installed: InstalledRules, goal: Goal, change: RuleChange): Promise<void> {
  const users = [...installed.rules.values()].filter(
    ({ kind, needs }) => kind === 'flow' && needs.includes(change.key),
  );
  // If one user must stay, the switch will refuse to remove the option, so removing the other users would be pointless.
  const displaced = users.some(({ key }) => installed.isSpared(key)) ? [] : users;
  for (const { key } of [change, ...displaced]) goal.include?.(key);
  await sender.sendPlain(displaced.map(removal));
  await sender.sendPlain([change]);
  // A refusal is blamed on the new option. The old option then stays, and the next plan adds its flows again.
  installed.deleteFailed.delete(change.key);
}

/**
 * Plans and sends until the switch holds every rule of the goal that it does not refuse. With `all-or-nothing`, the
 * first refusal stops the loop. Resolves to `stopped` then, and also if the goal gives no further plan.
 */
export async function converge(
  connection: Connection,
  observer: SendObserver,
  goal: Goal,
  preferred: 'bundle' | 'plain' | 'all-or-nothing',
): Promise<'converged' | 'stopped'> {
  const sender = new Sender(connection, observer);
  let prefersBundle = preferred !== 'plain';
  let bundleAttempts = 0;
  let mayReread = true;
  for (let next = goal.plan(); next; next = goal.plan()) {
    const [option] = conflictingOptionRemovals(next.unbundled, observer.installed.rules, goal);
    if (option) {
      await removeOption(sender, observer.installed, goal, option);
      continue;
    }
    const mayHaveBundles = connection.session.hasBundles !== false;
    const bundled =
      preferred === 'all-or-nothing' || ((prefersBundle || next.hasMoves) && bundleAttempts++ < MAX_BUNDLE_ATTEMPTS);
    const result = await sender.carryOut(next, bundled);
    const deleted = observer.installed.forgetDeletedWithLearners(sender.removedCookies, (key) => goal.desiredRule(key));
    sender.removedCookies.clear();
    for (const key of deleted) goal.include?.(key);
    if (result.kind === 'rejected') {
      // The first bundle on a connection also reveals a switch without bundles, which is not a refusal.
      const foundNoBundles = mayHaveBundles && connection.session.hasBundles === false;
      if (preferred === 'all-or-nothing' && !foundNoBundles) return 'stopped';
      if (mayReread && result.errors.some(({ error }) => STALE_VIEW.includes(error.errorName))) {
        mayReread = false;
        await goal.reread?.();
      }
    } else if (deleted.length === 0 && (!next.provisional || stagesOf(next).length === 0)) {
      if (!goal.retry()) return 'converged';
      prefersBundle = false;
      bundleAttempts = 0;
    }
  }
  return 'stopped';
}
