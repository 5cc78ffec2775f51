import type { Mod, ModError } from '../../switch/mod-stream.js';
import { sendConfirmed } from '../../switch/mod-stream.js';
import { DataError } from '../../yang/errors.js';
import { type Rule, ruleIn, sameRule } from '../rules/rule.js';
import { entryName } from '../state/entry.js';
import { recordRefusals } from './context.js';
import type { DirectPath } from './direct.js';
import { LOST_MASTERSHIP, type SwitchWriter } from './writer.js';

// Changes that a client sends straight to a switch. They are not config, so what they add is foreign.

export interface ManualMod extends Mod {
  /** What it is called when it fails. */
  readonly name: string;
  /** The one key that it is aimed at, if there is one. */
  readonly key?: string;
  /** What is then under that key. */
  readonly rule?: Rule;
  /** It may change more than `key` and `rule` say, so the switch has to be read afterwards. */
  readonly needsReread?: boolean;
  readonly flowId?: string;
}

/** Throws unless the switch takes writes now and config has no say over what they aim at. Call it inside a job. */
export function admitManual(writer: SwitchWriter, mods: readonly ManualMod[]): DirectPath {
  const { session, desired } = writer.context;
  const syncMode = writer.persisted.syncMode();
  if (writer.window || syncMode === 'window') {
    const advice = 'write it to config, or wait for the commit';
    throw new DataError(
      'in-use',
      `${session.nodeId} has an upgrade window, whose commit would erase what an RPC sends; ${advice}`,
      undefined,
      'upgrade-window',
    );
  }
  if (!writer.direct || syncMode === 'held') {
    throw new DataError(
      'in-use',
      `${session.nodeId} is held untouched${writer.lostMastership ? `: ${LOST_MASTERSHIP}` : ''}`,
      undefined,
      'held',
    );
  }
  for (const { name, key, rule } of mods) {
    const owner = key === undefined ? undefined : desired.activeEntry(key);
    if (owner && !sameRule(rule && ruleIn(rule, session.channel.version), desired.desiredRule(key as string))) {
      throw new DataError(
        'in-use',
        `${name} is in config as ${entryName(owner.id)}, which would be put back at once; change it there`,
        undefined,
        'in-config',
      );
    }
  }
  return writer.direct;
}

/** Brings our picture of the switch up to date with mods that it has taken, and puts back any config that they removed. */
export async function absorbManual(
  writer: SwitchWriter,
  direct: DirectPath,
  mods: readonly ManualMod[],
): Promise<void> {
  const { session, desired, flowIds, policy, clock } = writer.context;
  for (const { key, rule: given, needsReread, flowId } of mods) {
    if (key === undefined || needsReread) continue;
    const rule = given && ruleIn(given, session.channel.version);
    direct.installed.record(key, rule, clock.now());
    if (rule && !desired.isClaimed(key)) direct.installed.markForeign(rule, policy);
    if (rule && flowId !== undefined) flowIds.set(key, flowId);
    else if (!rule) flowIds.delete(key);
  }
  if (!mods.some(({ needsReread }) => needsReread)) return;
  await direct.reread();
  await direct.sync(true);
}

/** Sends the stages in order, each confirmed before the next, and returns what the switch refused. */
export function sendManual(
  writer: SwitchWriter,
  stages: readonly (readonly ManualMod[])[],
  stopAtRefusal: boolean,
): Promise<ModError<ManualMod>[]> {
  return writer.run(async () => {
    const direct = admitManual(writer, stages.flat());
    let refusals: ModError<ManualMod>[] = [];
    let taken: ManualMod[] = [];
    for (const stage of stages) {
      const refused = await sendConfirmed(writer.context.session.channel, stage);
      recordRefusals(writer.context, refused);
      const failed = new Set(refused.map(({ mod }) => mod));
      refusals = refusals.concat(refused);
      taken = taken.concat(stage.filter((mod) => !failed.has(mod)));
      if (stopAtRefusal && refused.length > 0) break;
    }
    await absorbManual(writer, direct, taken);
    return refusals;
  });
}
