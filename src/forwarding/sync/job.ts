import type { Adoption } from '../plan/adoption.js';
import type { Rule } from '../rules/rule.js';
import type { Dump } from '../state/installed.js';
import { ManualWrites } from './manual.js';
import { readDump, readInstalled } from './read-switch.js';
import { restoreRules } from './restore.js';
import { WriterStateMachine } from './state-machine.js';

/** What a running job can do: change the writer's state, and the following, which leave that as it is. */
export class WriterJob extends WriterStateMachine {
  readonly manual: ManualWrites = new ManualWrites(this.context, this);
  audits: { readonly lastRun: number; readonly repaired: number } | undefined;

  /** Reads a live switch, repairs our rules, and reports or removes foreign ones. */
  async audit(): Promise<void> {
    const { direct, context } = this;
    if (!direct || context.syncMode() !== 'live') return;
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

  readDump(): Promise<Dump> {
    return readDump(this.context, this.installed);
  }

  /** The next job would otherwise send what we have not seen on the switch yet. */
  noteAdopted({ taken, left }: Adoption, { installedAt }: Dump): void {
    const installed = this.direct?.installed;
    installed?.markLeftOut(left.flatMap(({ rule, atRisk }) => (atRisk ? rule : [])));
    for (const { rule } of taken) installed?.record(rule.key, rule, installedAt.get(rule.key));
  }

  /** Makes the switch hold these and its exempt flows, in one bundle. Only while it is not live. Resolves to the refusals. */
  async restore(rules: Iterable<Rule>): Promise<string[]> {
    return restoreRules(this.context, await readInstalled(this.context, 'upgrade'), rules);
  }

  /** For an adoption, after which the guard has nothing left to hold. */
  releaseGuard(): Promise<void> {
    return this.context.guard.release();
  }
}
