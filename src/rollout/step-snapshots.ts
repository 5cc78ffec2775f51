import { encodeSnapshot, type Snapshot, snapshotOf, type WholeRule } from '../forwarding/restore/snapshot.js';
import { retaken, withEntries } from '../forwarding/restore/snapshot-entries.js';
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

// A switch's tables after each of its steps, as snapshots. Only its owner knows which rules follow a port's name.

export interface StepRequest {
  /** Of the changes that the plan was made for. */
  readonly fingerprint: string;
  /** The keys of each of its steps in turn. */
  readonly steps: readonly (readonly RuleKey[])[];
  /** Where a rollout that is planned again stands. Absent for a new one. */
  readonly position: number | undefined;
}

export interface StepContents {
  /** What it holds now. Only for a rollout that is planned again: a new one begins at the window's snapshot. */
  readonly present: string | undefined;
  readonly steps: readonly string[];
}

const tableOf = ({ rules }: Pipeline): RuleTable => new Map(rules.map((rule) => [rule.key, rule]));

/** The old snapshot with the new one's rules under some keys. The rules that wait for a port change with the last step. */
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

/** At the switch's owner. Throws if the switch or its config is no longer what the plan was made for. */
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
      const old = isCommitted ? next : retaken(await oldTables.steps.tablesAt(writer, position ?? -1), tables);
      const done = new Set<RuleKey>();
      const contents = steps.map((keys, index) => {
        for (const key of keys) done.add(key);
        return encodeSnapshot(mixed(old, next, done, index === steps.length - 1));
      });
      return { present: position === undefined ? undefined : encodeSnapshot(old), steps: contents };
    }),
  );
}
