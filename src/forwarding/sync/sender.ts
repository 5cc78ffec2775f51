import { Bundle } from '../../switch/bundle.js';
import { NoBundlesError, SwitchError } from '../../switch/errors.js';
import type { ModError } from '../../switch/mod-stream.js';
import { orderedStages } from '../plan/order.js';
import { bundledChanges, type Plan, type PlannedMod, type RuleChange, stagesOf } from '../plan/plan.js';
import { byFallingPriority } from '../plan/retry.js';
import { metersIn } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { cookiesDeletedWith } from '../rules/learned.js';
import type { Rule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { Connection } from './context.js';
import { sendChanges } from './send.js';

/** A rejection has no `errors` if the switch does not support bundles, or has dropped ours. */
export type SendResult =
  { readonly kind: 'confirmed' } | { readonly kind: 'rejected'; readonly errors: readonly ModError<PlannedMod>[] };

/** The party on whose behalf a `Sender` sends changes. It is told what the switch accepted and refused. */
export interface SendObserver {
  /** The sender records here what the switch confirms. */
  readonly installed: InstalledRules;
  /** Called with a plan when sending starts, and with undefined when it ends. */
  noteSending?(plan: Plan | undefined): void;
  noteTaken(changes: readonly RuleChange[]): void;
  noteRefused(errors: readonly ModError<PlannedMod>[]): void;
  /** Resolves to whether the switch keeps these meters as they were sent. */
  verifyMeters?(meters: readonly Rule[]): Promise<boolean>;
}

/** Opens a bundle. Resolves to undefined if the switch refuses one or does not support them. */
export async function openBundle({ session, log, nextBundleId }: Connection): Promise<Bundle<PlannedMod> | undefined> {
  try {
    return await Bundle.open<PlannedMod>(session, nextBundleId());
  } catch (error) {
    const isRefusal =
      error instanceof NoBundlesError || (error instanceof SwitchError && error.errorName !== 'OFPBRC_IS_SLAVE');
    if (!isRefusal) throw error;
    log.info(`${session.nodeId}: ${error.message}; using plain messages`);
    return undefined;
  }
}

/** Carries out plans on one connection, in a bundle or as plain messages. */
export class Sender {
  /**
   * The table and cookie of each `delete_learned` action that was removed from the switch. The caller clears the set.
   */
  readonly removedCookies: Set<string> = new Set();

  constructor(
    private readonly connection: Connection,
    private readonly observer: SendObserver,
  ) {}

  /**
   * Sends a plan stage by stage, and stops at the first stage that the switch rejects. The stages that add flows are an
   * exception: only removals depend on a flow, so all of them are tried.
   */
  async carryOut(planned: Plan, bundled: boolean): Promise<SendResult> {
    const { session, prefilled, untagged } = this.connection;
    const lacksBundles = session.hasBundles === false;
    const rest = bundled ? undefined : prefilled?.restOf(withOlderRemovals(planned.flows, untagged));
    const next = rest ? planned : { ...planned, flows: byFallingPriority(planned.flows) };
    const atomic = bundled && !lacksBundles ? bundledChanges(next) : [];
    const plain = lacksBundles ? orderedStages : stagesOf;
    const addsFlows = ([first]: readonly RuleChange[]): boolean => first?.kind === 'flow' && first.rule !== undefined;
    let rejection: SendResult | undefined;
    this.observer.noteSending?.(next);
    try {
      for (const stage of atomic.length > 0 ? [next.unbundled, atomic, next.oldUnbundled] : plain(next)) {
        if (rejection && !addsFlows(stage)) break;
        const isPrefilled = rest !== undefined && stage === next.flows;
        if (isPrefilled && (await this.commitPrefilled(stage, rest))) continue;
        const changes = isPrefilled ? byFallingPriority(stage) : stage;
        const result = await (stage === atomic ? this.sendAtomic(changes) : this.sendPlain(changes));
        if (result.kind === 'rejected' && !addsFlows(stage)) return result;
        if (result.kind === 'rejected') rejection ??= result;
      }
      return rejection ?? { kind: 'confirmed' };
    } finally {
      this.observer.noteSending?.(undefined);
    }
  }

  async sendPlain(changes: readonly RuleChange[]): Promise<SendResult> {
    if (changes.length === 0) return { kind: 'confirmed' };
    const sentAt = this.connection.clock.now();
    const errors = await sendChanges(this.connection, withOlderRemovals(changes, this.connection.untagged));
    this.observer.noteRefused(errors);
    const refused = new Set(errors.map(({ mod }) => mod));
    const taken = refused.size === 0 ? changes : changes.filter((change) => !refused.has(change));
    this.record(taken, sentAt);
    for (const { mod, error } of errors)
      if (!mod.rule) this.observer.installed.deleteFailed.set(mod.key, error.errorName);
    const areKept = (await this.observer.verifyMeters?.(metersIn(taken))) ?? true;
    return errors.length > 0 || !areKept ? { kind: 'rejected', errors } : { kind: 'confirmed' };
  }

  /**
   * Adds `rest` to the prefilled bundle and commits it. Resolves to false if that failed, which leaves the switch
   * unchanged.
   */
  private async commitPrefilled(changes: readonly RuleChange[], rest: readonly RuleChange[]): Promise<boolean> {
    const { connection } = this;
    const { prefilled } = connection;
    if (!prefilled) return false;
    connection.prefilled = undefined;
    const sentAt = connection.clock.now();
    if ((await prefilled.bundle.addAndCommit(rest)).kind !== 'committed') return false;
    this.record(changes, sentAt);
    return true;
  }

  private async sendAtomic(changes: readonly RuleChange[]): Promise<SendResult> {
    const sentAt = this.connection.clock.now();
    const result = await this.commitBundle(changes);
    if (result.kind === 'confirmed') this.record(changes, sentAt);
    return result;
  }

  async commitBundle(mods: readonly PlannedMod[]): Promise<SendResult> {
    const bundle = await openBundle(this.connection);
    if (!bundle) return { kind: 'rejected', errors: [] };
    const result = await bundle.addAndCommit(withOlderRemovals(mods, this.connection.untagged));
    if (result.kind === 'committed') return { kind: 'confirmed' };
    // A bundle error is not a refusal of the entry, because the mod may still succeed as a plain message.
    const final = result.errors.filter(({ error }) => !error.errorName.startsWith('OFPBFC_'));
    this.observer.noteRefused(final);
    return result;
  }

  private record(changes: readonly RuleChange[], sentAt: number): void {
    const { installed } = this.observer;
    const { adjustments, deleteLearnedCookies } = this.connection;
    for (const { key, rule, previous } of changes) {
      installed.record(key, rule, sentAt);
      for (const cookie of cookiesDeletedWith(rule)) deleteLearnedCookies.add(cookie);
      for (const cookie of cookiesDeletedWith(previous)) this.removedCookies.add(cookie);
    }
    if (adjustments.byKey.size > 0) adjustments.forget(changes.map(({ key }) => key));
    this.observer.noteTaken(changes);
  }
}
