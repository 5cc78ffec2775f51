import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import {
  decodeSnapshot,
  hasFlows,
  portsOfSession,
  type Snapshot,
  withoutExempt,
} from '../forwarding/restore/snapshot.js';
import { type Rule, sameRule } from '../forwarding/rules/rule.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { LOST_MASTERSHIP } from '../forwarding/sync/state-machine.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { isGoingBack, type Rollout, rolloutIn, tablesAtStep } from '../forwarding/upgrade-state/rollout.js';
import { followsSteps, isStaging } from '../forwarding/upgrade-state/state.js';
import { DataError } from '../yang/errors.js';
import type { WorkAttempts } from './attempts.js';
import type { PointWithSnapshot, WindowSnapshots } from './window-snapshots.js';

/** The position that a switch has been given, or why it has not taken it. */
export interface StepOutcome {
  readonly position: number | undefined;
  readonly refusal?: string;
}

/**
 * Gives a switch in a rollout its tables as of the stored position, under the ports that it has now. No caller names a
 * step, so any member can ask at any time, and a switch that has rebooted is no special case.
 */
export class StepTables {
  /** What each connection's switch was last given. */
  private readonly given: WeakMap<SwitchWriter, { readonly occasion: string; readonly content: string | undefined }> =
    new WeakMap();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly snapshots: WindowSnapshots,
    private readonly attempts: WorkAttempts,
  ) {}

  /** A switch takes all of a step or none of it. */
  async follow(writer: SwitchWriter, job: WriterJob): Promise<StepOutcome> {
    const { broker, history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    const { root } = broker.config;
    const [rollout, state] = [rolloutIn(root), upgrades.of(nodeId)];
    const position = rollout?.position;
    if (!rollout || !followsSteps(state)) return { position };
    if (writer.hasLostMastership) return { position, refusal: LOST_MASTERSHIP };
    const occasion = JSON.stringify([rollout.number, state.phase, portsOfSession(writer.session)]);
    const content = tablesAtStep(root, nodeId, rollout.position)?.content;
    const known = this.given.get(writer);
    if (known?.occasion === occasion && known.content === content) return { position };
    this.given.delete(writer);
    try {
      // A switch that has been committed must not get its config while it goes back.
      if (!isStaging(state.phase)) await upgrades.store(nodeId, { type: 'discard' }).then(() => job.hold());
      const refusal = await this.attempts.run({ kind: 'step', nodeId }, false, () => this.give(writer, job, rollout));
      if (refusal) history.note(nodeId, 'error', `it has refused step ${position} of the rollout: ${refusal}`);
      else this.given.set(writer, { occasion, content });
      return { position, refusal };
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      return { position, refusal: error.message };
    }
  }

  /** Without a rollout, or before its first step for the switch, these are the old tables. */
  async tablesAt(writer: SwitchWriter, position: number): Promise<Snapshot> {
    const { broker, upgrades } = this.manager;
    const { nodeId } = writer.session;
    const { snapshots } = this;
    const step = tablesAtStep(broker.config.root, nodeId, position);
    const point = upgrades.of(nodeId).restorePoint as PointWithSnapshot;
    const stored = step
      ? (await snapshots.withUrgentWrites(nodeId, await decodeSnapshot(step.content), point, step.urgentThrough))
          .snapshot
      : await snapshots.read(writer, point);
    return snapshots.underPresentPorts(writer, stored, point, step?.urgentThrough);
  }

  private async give(writer: SwitchWriter, job: WriterJob, rollout: Rollout): Promise<string | undefined> {
    const { position, isForced } = rollout;
    const rules = await this.rulesAt(writer, job, position);
    const refused = await (isForced ? job.restore(rules) : job.restoreAllOrNothing(rules));
    if (refused.length === 0) return undefined;
    // Meters, and all rules of a switch without bundles, may have gone out before the refusal.
    if (!isForced)
      await job.restore(await this.rulesAt(writer, job, isGoingBack(rollout) ? position + 1 : position - 1));
    return listSome(refused);
  }

  /** A timed flow of the old tables that has run out stays gone, unless the switch has lost all of its flows. */
  private async rulesAt(writer: SwitchWriter, job: WriterJob, position: number): Promise<Rule[]> {
    const { settings } = this.manager;
    const rules = withoutExempt(await this.tablesAt(writer, position), writer.desired, settings);
    if (!rules.some(({ timeouts }) => timeouts)) return rules;
    const { rules: held } = await job.readDump();
    if (!hasFlows(held, settings)) return rules;
    const isWanted = (rule: Rule): boolean =>
      held.has(rule.key) || sameRule(rule, writer.desired.desiredRule(rule.key));
    const isGoingBackNow = isGoingBack(rolloutIn(this.manager.broker.config.root) as Rollout);
    return rules.filter((rule) => !rule.timeouts || isGoingBackNow || isWanted(rule));
  }
}
