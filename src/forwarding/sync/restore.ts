import { findUnmet } from '../../openflow/known-packet.js';
import { CompileContext } from '../mapping/compile/context.js';
import { DEFAULT_TARGET } from '../mapping/compile/target.js';
import { blockedEntries } from '../plan/entry-status.js';
import { allKeys } from '../plan/plan.js';
import { tableInKey } from '../rules/key.js';
import { flowOf, formatRule, type Rule, ruleIn, ruleOfWire } from '../rules/rule.js';
import { DesiredRules } from '../state/desired.js';
import { flowEntryId, idOfKey } from '../state/entry-id.js';
import type { InstalledRules } from '../state/installed.js';
import { Refusals } from '../state/refusals.js';
import { DirtyKeys, type WriterContext } from './context.js';
import { DirectPath } from './direct.js';
import { Repairs } from './repairs.js';

const NO_NOTES = new CompileContext().notes;
const nothing = (): undefined => undefined;

/**
 * Makes a switch hold some rules that need not be config, by the path of every reconciliation: meters and tunnel
 * options, and then one bundle. Resolves to what the switch refused.
 */
export async function restoreRules(
  context: WriterContext,
  installed: InstalledRules,
  rules: Iterable<Rule>,
): Promise<string[]> {
  const desired = new DesiredRules();
  const { version } = context.session.channel;
  for (const given of rules) {
    // What OpenFlow 1.0 gave a switch may be refused as it is dumped, and taken in its canonical form.
    const flow = flowOf(given);
    const rule = ruleIn(flow && findUnmet(flow) ? ruleOfWire(given.canonical) : given, version);
    const id =
      rule.kind === 'flow' ? flowEntryId(tableInKey(rule.key), `restored-${desired.entries.size}`) : idOfKey(rule.key);
    desired.set(id, {
      id,
      source: {},
      target: DEFAULT_TARGET,
      rules: [rule],
      problem: undefined,
      notes: NO_NOTES,
      lifetimes: undefined,
    });
  }
  const refusals = new Refusals();
  const path = new DirectPath(
    {
      ...context,
      desired,
      refusals,
      repairs: new Repairs({ ...context, desired, refusals }),
      dirty: new DirtyKeys(0),
      syncMode: () => 'live',
      ledgerUpdater: { settle: nothing, expire: nothing, setLifetimes: nothing },
      guard: { check: async () => undefined, release: async () => undefined, noteRemoved: nothing },
    },
    installed,
  );
  await path.sync('bundle', allKeys(path.planInput));
  return blockedEntries(path.planInput).map(({ entry, reason }) => `${entry.rules.map(formatRule)}: ${reason}`);
}
