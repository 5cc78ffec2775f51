import type { PlannedMod, RuleChange } from '../plan/plan.js';
import { hasItsOptions, optionsInTheWay } from '../plan/unbundled.js';
import { isOptionKey } from '../rules/key.js';
import type { RuleTable } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import type { WriterContext } from './context.js';
import { readDump, readUnbundled } from './read-switch.js';

/** What tunnel options mean for one fill of a window's bundle, given that they change only just before the commit. */
export class WindowOptions {
  /** The bundle lacks the rules whose options the switch does not have yet. */
  isPartial: boolean = false;
  /** All that belongs in a partial bundle, if nothing was added after it was filled. */
  wholeFill: readonly PlannedMod[] | undefined;
  /** The switch's own, read when first needed. */
  private present: RuleTable | undefined;

  constructor(private readonly context: WriterContext) {}

  /** The entries that would change an option while the old flows still use it. */
  async findInUse(changes: readonly RuleChange[]): Promise<Entry[]> {
    if (!changes.some(({ key }) => isOptionKey(key))) return [];
    this.present ??= await readUnbundled(this.context.session);
    const removals = optionsInTheWay(changes, this.present, this.context.desired);
    const rules = removals.length > 0 ? [...(await readDump(this.context)).rules.values()] : [];
    const used = new Set(rules.flatMap(({ kind, needs }) => (kind === 'flow' ? needs : [])));
    return removals.flatMap(({ key, entry }) => (entry && used.has(key) ? entry : []));
  }

  /** The changes that the bundle can take now. */
  async stageable(changes: readonly RuleChange[]): Promise<readonly RuleChange[]> {
    if (!changes.some(({ rule, previous }) => (rule ?? previous)?.needs.some(isOptionKey))) return changes;
    const present = this.present ?? (await readUnbundled(this.context.session));
    const ready = changes.filter((change) => hasItsOptions(change, present, this.context.desired));
    this.present = present;
    this.isPartial ||= ready.length < changes.length;
    return ready;
  }
}
