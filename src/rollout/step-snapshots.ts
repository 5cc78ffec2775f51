import { encodeSnapshot, type Snapshot, snapshotOf, type WholeRule } from '../forwarding/restore/snapshot.js';
import { withCurrentRules, withEntries } from '../forwarding/restore/snapshot-entries.js';
import type { RuleKey } from '../forwarding/rules/key.js';
import type { Rule, RuleTable } from '../forwarding/rules/rule.js';
import { isStaging } from '../forwarding/upgrade-state/state.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { changedRules, fingerprintOfChanges } from '../trace/changes.js';
import type { Pipeline } from '../trace/pipeline.js';
import { pipelinesIn } from '../trace/switch-pipelines.js';
import type { OldTables } from '../upgrade/old-tables.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';

// Builds a switch's tables after each step, as snapshots. This runs at the switch's owner, because only the owner knows
// which rules refer to a port by name.

export interface StepRequest {
  /** The fingerprint of the switch's changes when the plan was made. */
  readonly fingerprint: string;
  /** For each of the switch's steps in order, the keys that the step changes. */
  readonly steps: readonly (readonly RuleKey[])[];
  /** The current position, if the rollout is being planned again. Undefined for a new rollout. */
  readonly position: number | undefined;
}

export interface StepContents {
  /**
   * The switch's present tables, if the rollout is being planned again. A new rollout starts from the window's
   * snapshot.
   */
  readonly present: string | undefined;
  readonly steps: readonly string[];
}

const tableOf = ({ rules }: Pipeline): RuleTable => new Map(rules.map((rule) => [rule.key, rule]));

/** Returns `old` with the rules of `next` under `keys`. Rules that wait for a missing port change in the last step. */
function mixed(old: Snapshot, next: Snapshot, keys: ReadonlySet<RuleKey>, isLast: boolean): Snapshot {
  const [rules, named] = [new Map(old.rules), new Map(old.named)];
  for (const key of keys) {
    rules.delete(key);
    named.delete(key);
    if (next.rules.has(key)) rules.set(key, next.rules.get(key) as Rule);
    if (next.named?.has(key)) named.set(key, next.named.get(key) as readonly number[]);
  }
  const isNew = ({ heldAs }: WholeRule): boolean => (heldAs ? keys.has(heldAs) : isLast);
  return {
    ...old,
    rules,
    named,
    incomplete: [...old.incomplete.filter((each) => !isNew(each)), ...next.incomplete.filter(isNew)],
  };
}

/** Builds the encoded snapshots. Throws if the switch or its config has changed since the plan was made. */
export async function stepContentsOf(
  { manager, framework }: RpcRegistrar,
  oldTables: OldTables,
  nodeId: string,
  { fingerprint, steps, position }: StepRequest,
): Promise<StepContents> {
  const { upgrades } = manager;
  const writer = await framework.writerOf(nodeId);
  return framework.withConcurrencyLimit(() =>
    writer.run(async (job) => {
      const { held, lasting, config } = await pipelinesIn(writer, job);
      if (fingerprintOfChanges([...changedRules(lasting as Pipeline, config).values()]) !== fingerprint)
        throw new DataError(
          'in-use',
          `${nodeId} has changed while the rollout was planned; try again`,
          undefined,
          'stale-plan',
        );
      const tables = tableOf(held as Pipeline);
      if (position === undefined) await upgrades.store(nodeId, ...(await oldTables.refreshed(writer, tables)));
      const next = await runBounded(withEntries(snapshotOf(writer.session, tableOf(config)), nodeId, writer.desired));
      const isCommitted = !isStaging(upgrades.of(nodeId).phase);
      const old = isCommitted ? next : withCurrentRules(await oldTables.steps.tablesAt(writer, position ?? -1), tables);
      const done = new Set<RuleKey>();
      const contents = steps.map((keys, index) => {
        for (const key of keys) done.add(key);
        return encodeSnapshot(mixed(old, next, done, index === steps.length - 1));
      });
      return { present: position === undefined ? undefined : encodeSnapshot(old), steps: contents };
    }),
  );
}
