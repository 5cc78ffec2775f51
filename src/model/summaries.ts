// The texts that the command line and the console show about switches. This file must run in a browser.

import type { ListedStep, Overview, PlanOutput, RolloutOutput, Summary, UndoneSwitch } from './restconf.js';

export const ENTRY_STATES = ['pending', 'waiting', 'staged', 'installed', 'failed', 'shadowed', 'expired'] as const;
export const RULE_STATES = [...ENTRY_STATES, 'foreign'] as const;
export const RULE_KINDS = ['flow', 'group', 'meter', 'tunnel-option'] as const;

/** The entry states that last until someone corrects config. */
export const STUCK_STATES = ['failed', 'waiting', 'shadowed'] as const;

export const PLAN_SIGNS = { add: '+', change: '~', remove: '-' } as const;

export const NOT_ATOMIC = 'not atomic: the switch has no bundles, so its rules change one by one, make before break';

export const NOT_UPGRADABLE =
  'it cannot be upgraded atomically; its tables are untouched, and --arbitrator-without-bundles ordered would upgrade it rule by rule';

export const DISCARDED =
  'the switch is held: its upgrade window was discarded; with its name, "flowkeeper upgrade rollback" drops the staged writes, "flowkeeper upgrade begin" stages them again, and "flowkeeper reconcile" sends them at once';

/** Returns the RPC input that names a switch. */
export function switchRef(nodeId: string): { 'node-id': string } {
  return { 'node-id': nodeId.replace('openflow:', '') };
}

/** Replaces `toLocaleString`, whose loading takes a tenth of a command's run time. */
export const withCommas = (count: number): string => String(count).replace(/\B(?=(?:\d{3})+$)/g, ',');

export function counted(count: number, noun: string, plural: string = `${noun}s`): string {
  return `${withCommas(count)} ${count === 1 ? noun : plural}`;
}

/** Returns `leaf1 (openflow:1)`, or just the id if the switch has no name. */
export const summaryLabel = ({ id, name }: Pick<Summary, 'id' | 'name'>): string =>
  name ? `${name} (${id})` : String(id);

export function isAwayWithConfig({ phase, counts }: Summary): boolean {
  // Counts are absent only while config is still being loaded.
  return phase === 'disconnected' && (!counts || Object.values(counts).some(Boolean));
}

/** Returns why a switch needs attention, or undefined. */
export function troubleOf(summary: Summary): string | undefined {
  const { phase, reason, alarm, window, counts } = summary;
  if (alarm ?? window?.alarm) return alarm ?? window?.alarm;
  if (phase === 'held' || !counts || isAwayWithConfig(summary)) return reason ?? phase;
  return STUCK_STATES.flatMap((state) => (counts[state] ? `${counts[state]} ${state}` : [])).join(', ') || undefined;
}

export function downPortText(names: readonly string[]): string {
  const subject = names.length > 1 ? `ports ${names.join(', ')} have` : `port ${names[0]} has`;
  return `${subject} gone down while writes are staged; a reroute takes effect only with --now, or at the commit`;
}

/** Describes the replays that an upgrade still waits for, in one sentence per application. */
export function missingReplayLines({ node = [], application = [] }: Overview): string[] {
  return application.flatMap(({ name = '', awaited, registered, reported }) => {
    const missing = node.filter((each) => each['missing-replays']?.includes(name)).length;
    if (!awaited || (reported && missing === 0)) return [];
    const where = missing > 0 ? ` for ${counted(missing, 'switch', 'switches')}` : '';
    return `The upgrade awaits the replay of ${name}${where}${registered ? '' : '; no application of that name has registered'}.`;
  });
}

export function isEmptyPlan({ added, changed, removed, blocked }: PlanOutput): boolean {
  return !(added || changed || removed || blocked);
}

export function planTotals(plan: PlanOutput): string {
  const { added = 0, changed = 0, removed = 0, 'learned-removed': learned } = plan;
  const [toAdd, toChange, toRemove] = [added, changed, removed].map(withCommas);
  const totals =
    added + changed + removed === 0 ? 'no changes' : `${toAdd} to add, ${toChange} to change, ${toRemove} to remove`;
  return learned ? `${totals}; ${counted(learned, 'learned flow')} will go` : totals;
}

export function changeTotals({
  added = 0,
  changed = 0,
  removed = 0,
}: Pick<PlanOutput, 'added' | 'changed' | 'removed'>): string {
  const [a, c, r] = [added, changed, removed].map(withCommas);
  return added + changed + removed === 0 ? 'no changes' : `${a} added, ${c} changed, ${r} removed`;
}

export const DELIVERIES: Readonly<Record<NonNullable<UndoneSwitch['delivery']>, string>> = {
  confirmed: 'confirmed by the switch',
  pending: 'on its way to the switch',
  staged: 'staged until "flowkeeper upgrade commit"',
  held: 'not sent: the switch is held',
  away: 'not sent: the switch is away',
};

/** A controller of an earlier release does not report `delivery`. */
export function reportTotals(report: Pick<UndoneSwitch, 'added' | 'changed' | 'removed' | 'delivery'>): string {
  const { added, changed, removed, delivery } = report;
  // An entry that is rewritten unchanged is pending for a moment, although nothing is sent for it.
  const isMoot = delivery === 'pending' && !(added || changed || removed);
  return `${changeTotals(report)}${delivery && !isMoot ? `; ${DELIVERIES[delivery]}` : ''}`;
}

/** Describes how an undo changes the upgrade flag. `isSet` is undefined if the flag is unchanged. */
export function flagChangeLines(isSet: boolean | undefined): string[] {
  if (isSet === undefined) return [];
  return [
    isSet
      ? 'This sets the upgrade flag, and so begins an upgrade: every switch that is not held gets a window, and later writes are staged until a commit.'
      : 'This clears the upgrade flag, and so ends the upgrade. It commits nothing: a window with changes stays open, and its switch gets them without a commit if it reconnects.',
  ];
}

export function unconfirmedText({ author, deadline, expired }: NonNullable<Overview['unconfirmed']>): string {
  return expired
    ? `A commit by ${author} was not confirmed, and is being reverted; the log says what is delaying that.`
    : `A commit by ${author} will be reverted at ${deadline} unless you run "flowkeeper confirm".`;
}

/** Shortens a flow's path to `openflow:1 table=0/flow=a`, and removes the module names from any other path. */
export function recordLabel(path: string = ''): string {
  const short = path.replace(/(?<![^/])[\w.-]+:/g, '').replace(/^\/(?:nodes\/node=([^/]+)\/?)?/, '$1 ');
  return (short.includes('%') ? decodeURIComponent(short) : short).trim();
}

/** Shortens a flow's path to `table=0/flow=a`. */
export function entryLabel(path: string = ''): string {
  return decodeURIComponent(path.replace(/^.*?flow-node-inventory:/, ''));
}

export const isRolloutUnderWay = (rollout: RolloutOutput | undefined): rollout is RolloutOutput =>
  rollout !== undefined && rollout.state !== 'done' && rollout.state !== 'rolled-back';

const PURPOSES = {
  prepare: 'add rules that no packet uses yet',
  move: 'change rules that carry packets',
  'clean-up': 'remove rules that no packet uses any more',
};

export const stepTitle = ({ number, kind = 'move', node = [] }: ListedStep): string =>
  `Step ${number}: ${PURPOSES[kind]}, on ${counted(node.length, 'switch', 'switches')}`;

export function rolloutText({
  state,
  backward,
  'current-step': step,
  steps = 0,
  pause,
  cause,
  'waiting-for': waiting,
}: RolloutOutput): string {
  const place = backward
    ? `back to ${step === 0 ? 'the old tables' : `step ${step} of ${steps}`}`
    : `step ${step} of ${steps}`;
  const texts = {
    running: `The rollout is at ${place}.`,
    paused: `The rollout is paused ${backward ? 'on its way' : 'at'} ${place}: ${cause}. "flowkeeper upgrade resume" ${pause === 'urgent-write' ? 'plans the rest again and ' : ''}goes on, and "flowkeeper upgrade rollback${backward ? ' --force" does so without that switch' : '" goes back'}.`,
    committing: 'The rollout has done its steps, and is closing the windows.',
    done: `The rollout is done, in ${counted(steps, 'step')}.`,
    'rolling-back': `The rollout is going ${place}.`,
    'rolled-back': 'The rollout has been rolled back.',
  };
  return texts[state ?? 'running'] + (waiting ? ` It waits for ${waiting}.` : '');
}

export type AddressKind = 'ipv4' | 'ipv6' | 'mac';

/** Returns the kind of address that a word looks like. The value may still be out of range. */
export function addressKindOf(word: string): AddressKind | undefined {
  if (/^\d{1,3}(?:\.\d{1,3}){3}$/.test(word)) return 'ipv4';
  if (/^[\da-f]{2}(?::[\da-f]{2}){5}$/i.test(word)) return 'mac';
  return /^[\da-f:.]+$/i.test(word) && (word.includes('::') || word.split(':').length === 8) ? 'ipv6' : undefined;
}

/** Splits a search into lower-case words, all of which must match. */
export const searchWords = (search: string = ''): string[] => search.toLowerCase().split(/\s+/).filter(Boolean);
