import type { Broker } from '../../broker/api/broker.js';
import { decodeRecord } from '../../broker/commit/records.js';
import { pacer } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { counted } from '../../model/summaries.js';
import { latestRevision, numberOf, replacedBy, revisionsAfter } from '../../revisions/log.js';
import type { Settings } from '../../settings/settings.js';
import type { RecordWrite } from '../../storage/storage.js';
import { DataError } from '../../yang/errors.js';
import { targetOf } from '../mapping/compile/target.js';
import { countFlows, exceedsGuardLimits } from '../plan/mass-removal.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { learnedAmong } from '../rules/learned.js';
import type { Rule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { compileEntry, type SwitchFacts } from '../state/entry.js';
import { entryIdAt, nodeConfigIn } from '../state/entry-id.js';
import type { InstalledRules } from '../state/installed.js';
import { confirmedRevision, LedgerEdits } from '../state/ledger.js';
import { hasRolledBack, isUncommitted, windowStartOf } from '../upgrade-state/state.js';
import { syncModeOf, upgradeStateOf } from '../upgrade-state/stored.js';
import type { UpgradeStates } from '../upgrade-state/transition.js';
import type { History } from './history.js';

export const guardAlarm = (nodeId: string, flows: number | undefined): string =>
  `${flows ? counted(flows, 'flow') : 'flows'} that config lacks, and that nobody asked to remove, stay on the switch; ` +
  `"flowkeeper adopt ${nodeId}" takes them into config, and "flowkeeper reconcile ${nodeId}" removes them`;

/**
 * Stops a reconciliation from removing most of a switch's flows unless a client asked for that, for example when the
 * controller starts on an outdated store.
 *
 * A removal counts as asked for if a revision took the entry out of config. It does not count if it has already been
 * carried out, or belongs to an upgrade that was never committed. Once the guard has tripped, it keeps every rule whose
 * removal was not asked for, until none is left or an operator decides. Each connection has its own guard, but the
 * tripped state is stored and survives reconnects.
 */
export class RemovalGuard {
  private removed: number = 0;

  constructor(
    private readonly broker: Broker,
    private readonly nodeId: string,
    private readonly desired: DesiredRules,
    private readonly facts: SwitchFacts,
    private readonly owner: {
      readonly settings: Settings;
      readonly history: History;
      readonly upgrades: UpgradeStates;
    },
  ) {}

  /**
   * Marks the rules that must stay in a fresh read of the switch, and stores the verdict. Only a read without
   * `previous` can end an uncommitted window, because the guard never questions the removal of rules that this
   * connection has sent.
   */
  async check(installed: InstalledRules, previous: InstalledRules | undefined): Promise<void> {
    const { desired, nodeId } = this;
    const { root } = this.broker.config;
    const wasGuarded = upgradeStateOf(root, nodeId).isGuarded || (previous?.guardedKeys().length ?? 0) > 0;
    const wouldBeRemoved = (key: RuleKey): boolean => {
      if (desired.isClaimed(key) || installed.learned.has(key)) return false;
      const before = previous?.rules.has(key) ? (previous.foreign.get(key) ?? 'ours') : undefined;
      return before === 'guarded' || (before !== 'ours' && !installed.isSpared(key));
    };
    const trips = (keys: readonly RuleKey[]): boolean =>
      wasGuarded
        ? keys.some(isFlowKey)
        : keys.length > 0 && exceedsGuardLimits(countFlows(keys), installed.flowCount, this.owner.settings);
    let keys = [...installed.rules.keys()].filter(wouldBeRemoved);
    if (trips(keys)) {
      const { asked, learners } = await this.askedToRemove(root);
      // Flows that a removed rule had learned count as removed with it.
      const isLearned = learnedAmong(learners);
      keys = keys.filter((key) => !isLearned(installed.rules.get(key) as Rule));
      keys = keys.filter((key) => previous?.foreign.get(key) === 'guarded' || !asked.has(key));
    }
    const isTripped = trips(keys);
    if (isTripped) installed.markGuarded(keys);
    if (isTripped && !previous?.guardedKeys().length)
      this.owner.history.note(nodeId, 'alarm', guardAlarm(nodeId, countFlows(keys)));
    const event =
      previous === undefined
        ? ({ type: 'reconcile', guardTripped: isTripped, checkedRevision: latestRevision(root) } as const)
        : ({ type: 'guard', guardTripped: isTripped } as const);
    try {
      await this.owner.upgrades.store(nodeId, event);
    } catch (error) {
      // A live switch must get its flows even if the store has failed. The next read reaches the same verdict.
      if (syncModeOf(this.broker.config.root, nodeId) === 'uncommitted') throw error;
      this.owner.history.note(nodeId, 'error', `the guard's verdict could not be stored: ${messageOf(error)}`);
    }
  }

  /**
   * Counts the removals on a live switch that has caught up with config. Once they are enough to trip the guard, it
   * stores the latest revision as carried out. Fewer are not worth a write.
   */
  noteRemoved(count: number): void {
    const { broker, nodeId } = this;
    this.removed += count;
    if (this.removed <= this.owner.settings['guard.flows']) return;
    this.removed = 0;
    const edit = new LedgerEdits(broker.schema, nodeId).confirmed(latestRevision(broker.config.root));
    broker.config.post((draft) => draft.apply([edit]));
  }

  /** Clears the tripped state, on an operator's decision. */
  release(): Promise<void> {
    return this.owner.upgrades.store(this.nodeId, { type: 'guard', guardTripped: false });
  }

  /** Returns the keys whose removal was asked for, and the removed rules that have a `learn` action. */
  private async askedToRemove(root: ModelData): Promise<{ asked: Set<RuleKey>; learners: Rule[] }> {
    const { nodeId, facts } = this;
    const { schema } = this.broker;
    const state = upgradeStateOf(root, nodeId);
    const lastSent = (isUncommitted(state.phase) ? windowStartOf(state)?.base : undefined) ?? Number.POSITIVE_INFINITY;
    const target = targetOf(nodeConfigIn(schema, root, nodeId), facts.version);
    const rulesOf = (replaced: RecordWrite): readonly Rule[] => {
      try {
        const { path, data } = decodeRecord(schema, replaced);
        const id = entryIdAt(path);
        return id ? compileEntry(nodeId, id, data as ModelData, target, facts.ports).rules : [];
      } catch (error) {
        // The record cannot be decoded, because it was written with a plugin that is no longer loaded.
        if (error instanceof DataError) return [];
        throw error;
      }
    };
    const asked = new Set(lastSent === Number.POSITIVE_INFINITY ? this.desired.retired.keys() : []);
    const learners: Rule[] = [];
    const pause = pacer();
    for (const revision of revisionsAfter(root, confirmedRevision(root, nodeId))) {
      const isAsked =
        numberOf(revision) <= lastSent && !(state.rolledBack?.wasUntouched && hasRolledBack(state, numberOf(revision)));
      for await (const page of replacedBy(revision, [nodeId])) {
        for (const replaced of page.filter(({ value }) => value !== undefined)) {
          for (const rule of rulesOf(replaced)) {
            asked[isAsked ? 'add' : 'delete'](rule.key);
            if (rule.learns.length > 0) learners.push(rule);
          }
          await pause();
        }
      }
    }
    return { asked, learners };
  }
}
