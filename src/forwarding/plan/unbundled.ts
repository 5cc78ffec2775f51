import { sleep } from '../../common/clock.js';
import { type ModError, sendConfirmed } from '../../switch/mod-stream.js';
import { isOptionKey, type Rule, type RuleTable, sameRule, tunnelOptionOf } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { WriterContext } from '../sync/context.js';
import { installation, type RuleChange, removal } from './plan.js';

// Meters and tunnel options, which cannot go in a bundle.

export const OPTION_IN_USE = 'NXTTMFC_INVALID_TLV_DEL';
/** Open vSwitch lets go of an option only some moments after the last flow that used it is gone. */
const RETRY_MS = 20;
const MAX_RETRIES = 50;

function geneveOption(rule: Rule | undefined): string | undefined {
  const option = rule && tunnelOptionOf(rule);
  return option && `${option.optionClass}/${option.optionType}`;
}

/**
 * The removals that must go before some changes, each blamed on the entry that calls for it. A tunnel option cannot be
 * changed, only removed and added again, and no two can have one class and type.
 */
export function optionsInTheWay(
  changes: readonly RuleChange[],
  present: RuleTable,
  desired: DesiredRules,
): RuleChange[] {
  const added = changes.filter(({ kind }) => kind === 'tunnel-option');
  return (added.length > 0 ? [...present.values()] : []).flatMap((old) => {
    if (old.kind !== 'tunnel-option' || sameRule(old, desired.desiredRule(old.key))) return [];
    const rival = added.find(({ key, rule }) => key === old.key || geneveOption(rule) === geneveOption(old));
    return rival ? { ...removal(old), entry: rival.entry } : [];
  });
}

/** The changes as a switch can take them. */
export function inSteps(changes: readonly RuleChange[], present: RuleTable, desired: DesiredRules): RuleChange[] {
  const additions = changes.map((change) =>
    change.kind === 'tunnel-option' && change.rule ? installation(change.rule, undefined, change.entry) : change,
  );
  return [...optionsInTheWay(changes, present, desired), ...additions];
}

/** Open vSwitch looks a rule's tunnel options up as soon as the rule is added to a bundle. */
export function hasItsOptions({ rule, previous }: RuleChange, present: RuleTable, desired: DesiredRules): boolean {
  const isThere = (key: string): boolean =>
    rule ? sameRule(present.get(key), desired.desiredRule(key)) : present.has(key);
  return (rule ?? previous)?.needs.every((key) => !isOptionKey(key) || isThere(key)) ?? true;
}

export function undoing({ rule, previous }: RuleChange): RuleChange[] {
  return previous ? [installation(previous, rule)] : rule ? [removal(rule)] : [];
}

/** As `sendConfirmed`, but removals of tunnel options go first, and are tried again while the switch holds on to them. */
export async function sendPatiently(
  { session: { channel }, clock }: Pick<WriterContext, 'session' | 'clock'>,
  changes: readonly RuleChange[],
): Promise<ModError<RuleChange>[]> {
  const removesOption = ({ kind, rule }: RuleChange): boolean => kind === 'tunnel-option' && !rule;
  const errors: ModError<RuleChange>[] = [];
  for (let removals = changes.filter(removesOption), retry = 0; removals.length > 0; retry++) {
    if (retry > 0) await sleep(clock, RETRY_MS);
    const refused = await sendConfirmed(channel, removals);
    const busy = refused.filter(({ error }) => error.errorName === OPTION_IN_USE && retry < MAX_RETRIES);
    errors.push(...refused.filter((each) => !busy.includes(each)));
    removals = busy.map(({ mod }) => mod);
  }
  return errors.concat(
    await sendConfirmed(
      channel,
      changes.filter((change) => !removesOption(change)),
    ),
  );
}
