import { type Mod, type ModError, sendConfirmed } from '../../switch/mod-stream.js';
import { DataError } from '../../yang/errors.js';
import type { RuleKey } from '../rules/key.js';
import { type Rule, ruleIn, sameRule } from '../rules/rule.js';
import { entryName } from '../state/entry-id.js';
import type { WriterContext } from './context.js';
import type { DirectPath } from './direct.js';
import { recordRefusals } from './refusals.js';
import { LOST_MASTERSHIP, type WriterStateMachine } from './state-machine.js';

export interface ManualMod extends Mod {
  /** The name of the mod in error messages. */
  readonly name: string;
  /** The key that the mod targets, if it targets exactly one. */
  readonly key?: RuleKey;
  /** The rule that is under `key` afterwards. Undefined for a removal. */
  readonly rule?: Rule;
  /** Whether the mod may change more than `key`, so that the switch must be read again afterwards. */
  readonly needsReread?: boolean;
  readonly flowId?: string;
}

/**
 * Sends the changes that clients make by RPC straight to a switch. They bypass config, so the rules they add are
 * foreign.
 */
export class ManualWrites {
  constructor(
    private readonly context: WriterContext,
    private readonly machine: WriterStateMachine,
  ) {}

  /** Sends the stages in order, each confirmed before the next, and returns what the switch refused. */
  async send(stages: readonly (readonly ManualMod[])[], stopsAtError: boolean): Promise<ModError<ManualMod>[]> {
    this.check(stages.flat());
    let errors: ModError<ManualMod>[] = [];
    let taken: ManualMod[] = [];
    for (const stage of stages.filter(({ length }) => length > 0)) {
      const refused = await sendConfirmed(this.context.session.channel, stage);
      recordRefusals(this.context, refused);
      const failed = new Set(refused.map(({ mod }) => mod));
      errors = errors.concat(refused);
      taken = taken.concat(stage.filter((mod) => !failed.has(mod)));
      if (stopsAtError && refused.length > 0) break;
    }
    await this.record(taken);
    return errors;
  }

  /** Throws unless the switch is live and the mods leave every rule of config as it is. */
  check(mods: readonly ManualMod[]): void {
    const { session, desired, syncMode } = this.context;
    const { direct, window, hasLostMastership } = this.machine;
    const refusal = (text: string, appTag: string): DataError => new DataError('in-use', text, undefined, appTag);
    if (window || syncMode() === 'window' || syncMode() === 'uncommitted') {
      const cause = `${session.nodeId} has an upgrade window, whose commit would erase what an RPC sends`;
      throw refusal(`${cause}; write it to config, or wait for the commit`, 'upgrade-window');
    }
    if (!direct || syncMode() === 'held')
      throw refusal(
        `${session.nodeId} is held untouched${hasLostMastership ? `: ${LOST_MASTERSHIP}` : `; "flowkeeper status ${session.nodeId}" shows why`}`,
        'held',
      );
    for (const { name, key, rule } of mods) {
      const owner = key && desired.activeEntry(key);
      if (!owner || sameRule(rule && ruleIn(rule, session.channel.version), desired.desiredRule(key))) continue;
      const cause = `${name} is in config as ${entryName(owner.id)}, which would be put back at once`;
      throw refusal(`${cause}; change it there`, 'in-config');
    }
  }

  /** Records checked mods that the switch has confirmed, and sends again any rule of config that they removed. */
  async record(mods: readonly Omit<ManualMod, 'wire' | 'name'>[]): Promise<void> {
    const { session, desired, flowIds, settings, clock } = this.context;
    const direct = this.machine.direct as DirectPath;
    for (const { key, rule: given, needsReread, flowId } of mods) {
      if (key === undefined || needsReread) continue;
      const rule = given && ruleIn(given, session.channel.version);
      direct.installed.record(key, rule, clock.now());
      if (rule && !desired.isClaimed(key)) direct.installed.markForeign(rule, settings);
      if (rule && flowId !== undefined) flowIds.set(key, flowId);
      else if (!rule) flowIds.delete(key);
    }
    direct.mayHaveRoom ||= mods.some(({ rule }) => !rule);
    if (mods.some(({ needsReread }) => needsReread)) await direct.reread();
    else if (this.context.refusals.size === 0) return;
    await direct.sync('bundle');
  }
}
