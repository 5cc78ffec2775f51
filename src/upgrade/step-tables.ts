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

/** The rollout position that was applied to a switch, with the reason if the switch refused it. */
export interface StepOutcome {
  readonly position: number | undefined;
  readonly refusal?: string;
}

/**
 * Gives a switch in a rollout the tables of the stored position, under its present ports. Callers never name a step, so
 * any member can call at any time, and a switch that has rebooted needs no special handling.
 */
export class StepTables {
  /** The tables that each connection was last given, so that a repeated call sends nothing. */
  private readonly given: WeakMap<SwitchWriter, { readonly occasion: string; readonly content: string | undefined }> =
    new WeakMap();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly snapshots: WindowSnapshots,
    private readonly attempts: WorkAttempts,
  ) {}

  /** Applies the stored position. The switch takes all of a step or none of it, unless the rollback is forced. */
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
      // Hold a switch that is already committed, so that it is not sent its config while the rollout goes backwards.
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

  /**
   * Returns a switch's tables at a position. Without a rollout, or before the switch's first step, these are the old
   * tables.
   */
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
    // Undo what went out before the refusal: meters, and any rule on a switch without bundles.
    if (!isForced)
      await job.restore(await this.rulesAt(writer, job, isGoingBack(rollout) ? position + 1 : position - 1));
    return listSome(refused);
  }

  /**
   * Returns the rules to send for a position. A timed flow of the old tables that has expired is left out, unless the
   * switch has lost all its flows or the rollout is going backwards.
   */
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
