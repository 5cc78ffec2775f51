import type { Adoption } from '../plan/adoption.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import type { Dump, InstalledRules } from '../state/installed.js';
import { ManualWrites } from './manual.js';
import { flowsToPrefill, MIN_PREFILLED_FLOWS, PrefilledBundle } from './prefilled-bundle.js';
import { readDump, readInstalled } from './read-switch.js';
import { restoreRules } from './restore.js';
import { openBundle } from './sender.js';
import { WriterStateMachine } from './state-machine.js';

/**
 * The operations that are allowed only inside a writer's job. `SwitchWriter.run` passes this object to each job, which
 * must not keep it after it ends. The inherited methods change the writer's state, and those defined here do not.
 */
export class WriterJob extends WriterStateMachine {
  readonly manual: ManualWrites = new ManualWrites(this.context, this);
  audits: { readonly lastRun: number; readonly repaired: number } | undefined;

  /** Reads a live switch, repairs our rules, and reports or removes foreign ones. */
  async audit(): Promise<void> {
    const { direct, context } = this;
    if (!direct || context.syncMode() !== 'live' || context.session.kind === 'guest') return;
    context.ledgerUpdater.removeExpired(context.desired.timed);
    const drift = await direct.reread();
    context.repairs.review(drift, direct.installed.rules);
    const drifted = drift.filter(({ sent }) => !context.repairs.isHeldBack({ rule: sent })).length;
    direct.mayHaveRoom = true;
    await direct.sync('bundle');
    await direct.verifyRepairs();
    this.audits = { lastRun: context.clock.now(), repaired: (this.audits?.repaired ?? 0) + drifted };
    const text = `the audit found ${drifted} of our rules missing or altered, and sent them again`;
    if (drifted > 0) context.history.note(context.session.nodeId, 'repaired', text);
  }

  /**
   * Fills a bundle with the flows of a write that is not yet durable. If the switch refuses any of them, the bundle is
   * discarded and the flows are sent later in the usual way.
   */
  async prefill(entries: readonly (Entry | undefined)[]): Promise<void> {
    const { context, direct } = this;
    await this.discardPrefilled();
    if (!direct) return;
    const rules = flowsToPrefill(entries, (rule) => sameRule(rule, direct.installed.rules.get(rule.key)));
    const bundle = rules.length >= MIN_PREFILLED_FLOWS ? await openBundle(context) : undefined;
    if (!bundle) return;
    if ((await bundle.add(rules)).length > 0) await bundle.discard();
    else context.prefilled = new PrefilledBundle(bundle, rules);
  }

  async discardPrefilled(): Promise<void> {
    const { prefilled } = this.context;
    this.context.prefilled = undefined;
    await prefilled?.bundle.discard();
  }

  async readDump(): Promise<Dump> {
    const dump = await readDump(this.context, this.installed);
    if (!this.direct) this.context.oldTables = dump.rules;
    return dump;
  }

  /**
   * Records adopted rules as installed. Otherwise the next job would send those that only the adoption's dump has
   * shown.
   */
  noteAdopted({ taken, left }: Adoption, { installedAt }: Dump): void {
    const installed = this.direct?.installed;
    installed?.markLeftOut(left.flatMap(({ rule, atRisk }) => (atRisk ? rule : [])));
    for (const { rule } of taken) installed?.record(rule.key, rule, installedAt.get(rule.key));
  }

  /**
   * Makes a switch that is not live hold these rules and its exempt flows, in one bundle. Resolves to the refusals as
   * text.
   */
  async restore(rules: Iterable<Rule>): Promise<string[]> {
    return restoreRules(this.context, await this.readOldTables(), rules);
  }

  /** Like `restore`, but if the switch refuses any rule in the bundle, it gets none of them. */
  async restoreAllOrNothing(rules: Iterable<Rule>): Promise<string[]> {
    return restoreRules(this.context, await this.readOldTables(), rules, true);
  }

  /**
   * Changes some rules of a switch that is not live, all or nothing, and leaves the others. Resolves to the refusals as
   * text.
   */
  async amend(change: (held: RuleTable) => Promise<RuleTable>): Promise<string[]> {
    const { context } = this;
    const installed = await this.readOldTables();
    const rules = [...(await change(installed.rules)).values()];
    const isNew = (rule: Rule): boolean => !sameRule(rule, installed.rules.get(rule.key));
    const timed = rules.flatMap((rule) => (rule.timeouts && isNew(rule) ? rule.key : []));
    const own = rules.filter((rule) => !installed.foreign.has(rule.key) || isNew(rule));
    const refused = await restoreRules(context, installed, own, true);
    context.ledgerUpdater.settle(timed, installed, context.clock.now());
    return refused;
  }

  /** Clears the guard after an adoption, which leaves it nothing to hold back. */
  releaseGuard(): Promise<void> {
    return this.context.guard.release();
  }

  /**
   * Reads the switch. The result becomes `oldTables`, so the operational tree shows the changes that are recorded in
   * it.
   */
  private async readOldTables(): Promise<InstalledRules> {
    const installed = await readInstalled(this.context, 'upgrade');
    if (!this.direct) this.context.oldTables = installed.rules;
    return installed;
  }
}
