import type { PlannedMod, RuleChange } from '../plan/plan.js';
import { conflictingOptionRemovals, hasItsOptions } from '../plan/unbundled.js';
import { isOptionKey } from '../rules/key.js';
import type { RuleTable } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import type { WriterContext } from './context.js';
import { readDump, readUnbundled } from './read-switch.js';

/**
 * Tracks tunnel options for one fill of a window's bundle. Options change only just before the commit, but the switch
 * checks a rule's options when the rule is added to the bundle, so some rules have to be left out until then.
 */
export class WindowOptions {
  /** Whether the bundle lacks rules because the switch does not have their options yet. */
  isPartial: boolean = false;
  /** The complete content for a partial bundle. Undefined once more has been staged after the fill. */
  wholeFill: readonly PlannedMod[] | undefined;
  /** The switch's present meters and options, read when first needed. */
  private present: RuleTable | undefined;

  constructor(private readonly context: WriterContext) {}

  /** Returns the entries that would change an option that the old flows still use. */
  async findInUse(changes: readonly RuleChange[]): Promise<Entry[]> {
    if (!changes.some(({ key }) => isOptionKey(key))) return [];
    this.present ??= await readUnbundled(this.context.session);
    const removals = conflictingOptionRemovals(changes, this.present, this.context.desired);
    const rules = removals.length > 0 ? [...(await readDump(this.context)).rules.values()] : [];
    const used = new Set(rules.flatMap(({ kind, needs }) => (kind === 'flow' ? needs : [])));
    return removals.flatMap(({ key, entry }) => (entry && used.has(key) ? entry : []));
  }

  /** Returns the changes that can be added to the bundle now. */
  async stageable(changes: readonly RuleChange[]): Promise<readonly RuleChange[]> {
    if (!changes.some(({ rule, previous }) => (rule ?? previous)?.needs.some(isOptionKey))) return changes;
    const present = this.present ?? (await readUnbundled(this.context.session));
    const ready = changes.filter((change) => hasItsOptions(change, present, this.context.desired));
    this.present = present;
    this.isPartial ||= ready.length < changes.length;
    return ready;
  }
}
