import { listSome } from '../../common/text.js';
import type { ModError } from '../../switch/mod-stream.js';
import { blockedEntries, describeStatus } from '../plan/entry-status.js';
import { orderedStages } from '../plan/order.js';
import type { RuleChange } from '../plan/plan.js';
import { allKeys, changesOf, plan } from '../plan/plan.js';
import type { PlanInput } from '../plan/resolver.js';
import { metersIn, undoing, withOptionsReadded } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { formatRule } from '../rules/rule.js';
import { InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readForCommit } from './read-switch.js';
import { recordRefusals } from './refusals.js';
import { sendChanges } from './send.js';
import type { UpgradeWindow } from './window.js';
import { CommitRefused } from './window.js';

/**
 * An upgrade window on a switch without bundles. Nothing is sent before the commit, so the window only tracks the plan.
 * The commit sends the difference in stages, in a safe order, and undoes them in reverse if the switch refuses a
 * change.
 */
export class OrderedWindow implements UpgradeWindow {
  readonly isAtomic: boolean = false;
  installed: InstalledRules = new InstalledRules();
  inDoubt: InstalledRules | undefined;
  meters: readonly Rule[] = [];
  private hasPlannedAll: boolean = false;

  constructor(
    private readonly context: WriterContext,
    readonly bundleId: number,
  ) {}

  get planInput(): PlanInput {
    const { desired, refusals } = this.context;
    return { desired, installed: this.installed, refusals, keepsPrevious: false };
  }

  async catchUp(): Promise<void> {
    const { dirty } = this.context;
    const keys = this.hasPlannedAll ? new Set<RuleKey>() : allKeys(this.planInput);
    const version = dirty.drainInto(keys);
    for (const { key, rule } of changesOf(plan(this.planInput, keys))) this.installed.record(key, rule);
    this.hasPlannedAll = true;
    dirty.confirmed = version;
  }

  async commit(refusalReason: () => string | undefined): Promise<void> {
    const { context } = this;
    const { session, desired, refusals, clock } = context;
    const installed = await readForCommit(context, true);
    refusals.clear();
    this.hasPlannedAll = false;
    const planInput = { ...this.planInput, installed };
    const blocked = [refusalReason() ?? [], blockedEntries(planInput).map(describeStatus)].flat();
    const next = plan(planInput, allKeys(planInput));
    const stages = orderedStages({ ...next, unbundled: withOptionsReadded(next.unbundled, installed.rules, desired) });
    await this.catchUp();
    if (blocked.length > 0) throw new CommitRefused(session.nodeId, listSome(blocked));
    for (const { key, rule } of stages.flat()) installed.record(key, rule, clock.now());
    this.inDoubt = installed;
    const taken: RuleChange[][] = [];
    for (const stage of stages) {
      const errors = await sendChanges(context, withOlderRemovals(stage, context.untagged));
      const refused = new Set(errors.map(({ mod }) => mod));
      taken.push(stage.filter((change) => !refused.has(change)));
      if (errors.length > 0) throw new CommitRefused(session.nodeId, await this.rollBackAfterFailure(taken, errors));
    }
    this.inDoubt = undefined;
    this.installed = installed;
    this.meters = metersIn(next.unbundled);
  }

  async discard(): Promise<void> {
    // Nothing has been sent, so there is nothing to discard on the switch.
  }

  stop(): void {
    // An ordered window has no timer.
  }

  /** Undoes the stages that the switch has taken, and resolves to the cause of the failure. */
  private async rollBackAfterFailure(
    taken: readonly RuleChange[][],
    errors: readonly ModError<RuleChange>[],
  ): Promise<string> {
    const { context } = this;
    const causes = recordRefusals(context, errors);
    for (const { mod, error } of errors)
      if (!mod.entry) causes.push(`${formatRule(mod.previous as Rule)} could not be removed: ${error.message}`);
    const notUndone: ModError<RuleChange>[] = [];
    for (const stage of taken.toReversed())
      for (const each of await sendChanges(context, stage.toReversed().flatMap(undoing))) notUndone.push(each);
    this.inDoubt = undefined;
    this.hasPlannedAll = false;
    const faults = notUndone.map(
      ({ mod, error }) => `${formatRule((mod.rule ?? mod.previous) as Rule)} could not be put back: ${error.message}`,
    );
    return listSome([...faults, ...causes]);
  }
}
