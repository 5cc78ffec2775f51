import type { ErrorName } from '../../openflow/messages/errors.js';
import { type Plan, type RuleChange, removal, stagesOf } from '../plan/plan.js';
import { optionsInTheWay } from '../plan/unbundled.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { Connection } from './context.js';
import { Sender, type SendObserver } from './sender.js';

/** A failed commit names only one culprit, so after this many the rest are found with plain messages, in linear time. */
const MAX_BUNDLE_ATTEMPTS = 2;

/** Errors that can mean that the switch's groups, meters or tunnel options are not what we last saw. */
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

/** The rules that a switch is to hold: config's, or its old tables. */
export interface Goal {
  desiredRule(key: RuleKey): Rule | undefined;
  /** Plans what is still to be sent, without what the switch has refused. Returns nothing once no more may go out. */
  plan(): Plan | undefined;
  /** Brings a key into the plans that follow, if those are not about every key. */
  include?(key: RuleKey): unknown;
  /** Lifts refusals that the changes so far may have ended, and tells whether there were any. */
  retry(): boolean;
  /** Reads the switch again, after an error that shows it to differ from what is installed. */
  reread?(): Promise<unknown>;
}

/** A tunnel option that changes has to go first, and our flows that use it before that. The next plan adds them all again. */
async function removeOption(sender: Sender, installed: InstalledRules, goal: Goal, change: RuleChange): Promise<void> {
  const users = [...installed.rules.values()].filter(
    ({ kind, needs }) => kind === 'flow' && needs.includes(change.key),
  );
  // With a user that must stay, the switch will refuse, and none of the others should have gone for nothing.
  const displaced = users.some(({ key }) => installed.isSpared(key)) ? [] : users;
  for (const { key } of [change, ...displaced]) goal.include?.(key);
  await sender.sendPlain(displaced.map(removal));
  await sender.sendPlain([change]);
  // A refusal is the new option's, so the old one stays, and the flows go back.
  installed.deleteFailed.delete(change.key);
}

/** Plans and sends until the switch holds every rule of the goal that it does not refuse. With `all-or-nothing` a refusal stops it. */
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
    const [option] = optionsInTheWay(next.unbundled, observer.installed.rules, goal);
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
      // A first bundle is also how we learn that a switch has none.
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
