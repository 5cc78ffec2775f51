// While an edit is blocked, the entry's previous version keeps forwarding. Config no longer has that version, so only
// the revisions can tell which of its port numbers were written as names.

import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { type PortName, SwitchPorts } from '../forwarding/mapping/compile/switch-ports.js';
import { Resolver } from '../forwarding/plan/resolver.js';
import { movedPorts, ruleOn } from '../forwarding/restore/follow-ports.js';
import { portsOfSession, type WholeRule } from '../forwarding/restore/snapshot.js';
import { isInstanceOf, wholeRulesOf } from '../forwarding/restore/whole-rules.js';
import type { RuleKey } from '../forwarding/rules/key.js';
import { portsOfRule } from '../forwarding/rules/ports.js';
import { type Rule, sameRule } from '../forwarding/rules/rule.js';
import type { EntrySource } from '../forwarding/state/changes.js';
import { compileEntry, type Entry } from '../forwarding/state/entry.js';
import { type EntryId, entryPath, nodePath } from '../forwarding/state/entry-id.js';
import { LedgerEdits } from '../forwarding/state/ledger.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { partsOf, recordsBefore, revisionsAfter } from '../revisions/log.js';
import { restorationOf } from '../revisions/restore.js';
import { itemAt } from '../yang/data/tree.js';
import { runBounded } from '../yang/heap.js';
import type { ReconciliationFramework } from './framework.js';

/** A previous version on the switch, and the entry that should replace it. */
interface KeptVersion {
  readonly held: Rule;
  readonly successor: Entry;
}

/** Updates the previous versions on one live switch when their named ports change numbers. */
class KeptVersionFollower {
  /**
   * The versions that a port change has affected, with their entries' ids. Some are off the switch until their port
   * returns.
   */
  private followers: (WholeRule & { readonly id: EntryId })[] = [];
  private queued: number = 0;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly writer: SwitchWriter,
  ) {}

  /** Follows port changes until the writer's connection ends. */
  start(): void {
    const { session } = this.writer;
    let ports = portsOfSession(session);
    // A port change rekeys entries immediately, so use the versions as the last job left them.
    let kept = this.kept();
    this.queue(
      kept.filter(({ held }) => portsOfRule(held).length > 0),
      ports,
    );
    session.on('port', ({ reason, description: { port, name } }) => {
      if (reason !== 'delete' && ports.some((each) => each.port === port && each.name === name)) return;
      const before = ports;
      ports = portsOfSession(session);
      const moved = movedPorts(before, ports).map((each) => each.port);
      const concerned = kept.filter(({ held }) => portsOfRule(held).some((each) => moved.includes(each)));
      this.queue(concerned, before);
    });
    this.writer.on('progress', () => {
      kept = this.kept();
      this.dropReplaced();
    });
  }

  private kept(): KeptVersion[] {
    const { writer } = this;
    const installed = writer.phase === 'live' ? writer.statusInput()?.installed : undefined;
    return (installed?.keptOldVersions ?? []).flatMap((key) => {
      const held = installed?.rules.get(key);
      const successor = writer.desired.activeEntry(key) ?? writer.desired.successorOf(key);
      return held && successor ? { held, successor } : [];
    });
  }

  /** A version must not return after its entry has been installed or deleted. */
  private dropReplaced(): void {
    const { writer } = this;
    if (this.followers.length === 0) return;
    const planInput = writer.phase === 'live' ? writer.statusInput() : undefined;
    const resolver = planInput && new Resolver(planInput);
    this.followers = this.followers.filter(({ id }) => {
      const entry = writer.desired.entries.get(id);
      return entry && resolver?.blockReason(entry);
    });
  }

  /** `before` lists the ports as they were when the versions were installed. */
  private queue(versions: readonly KeptVersion[], before: readonly PortName[]): void {
    const { writer } = this;
    // A queued job may still add followers, so a new port needs a job even if there is no follower yet.
    if (versions.length + this.followers.length + this.queued === 0) return;
    this.queued++;
    writer
      .run((job) => this.follow(job, versions, before))
      // The next connection finds the versions again.
      .catch((error) => writer.session.channel.close(messageOf(error)))
      .finally(() => this.queued--);
  }

  private async follow(job: WriterJob, versions: readonly KeptVersion[], before: readonly PortName[]): Promise<void> {
    const { broker } = this.manager;
    const { session, desired } = this.writer;
    const known = new Set(this.followers.map(({ heldAs }) => heldAs));
    const unknown = versions.filter(({ held }) => !known.has(held.key));
    const found = await this.inRevisions(unknown);
    for (const version of unknown) {
      const whole = found.get(version) ?? byInterface(version, before);
      this.followers.push({ ...whole, heldAs: version.held.key, id: version.successor.id });
    }
    this.dropReplaced();
    const { direct } = job;
    if (!direct) return;
    const ports = new SwitchPorts(session.ports.values());
    const replacements = new Map<RuleKey, Rule | undefined>();
    for (const { heldAs } of this.followers) if (heldAs) replacements.set(heldAs, undefined);
    this.followers = this.followers.map((whole) => {
      const rule = ruleOn(whole, ports);
      const claimant = rule && desired.activeEntry(rule.key);
      const isFree = rule && !replacements.get(rule.key) && (!claimant || claimant.id === whole.id);
      if (isFree) replacements.set(rule.key, rule);
      return { ...whole, heldAs: isFree ? rule.key : undefined };
    });
    if ([...replacements].every(([key, rule]) => sameRule(rule, direct.installed.rules.get(key)))) return;
    // The ledger protects a version whose key differs from its entry's, also across a restart.
    const ledger = new LedgerEdits(broker.schema, session.nodeId);
    const retirements = this.followers.flatMap(({ heldAs, id }) =>
      heldAs && !desired.isClaimed(heldAs) ? ledger.retire(heldAs, id) : [],
    );
    if (retirements.length > 0) await broker.config.update((draft) => draft.apply(retirements));
    await direct.replaceKeptVersions(replacements);
  }

  /** Finds, for each version, the newest earlier form of its entry that compiles to the rule on the switch. */
  private async inRevisions(versions: readonly KeptVersion[]): Promise<Map<KeptVersion, WholeRule>> {
    const { schema, config } = this.manager.broker;
    const { session } = this.writer;
    const { nodeId } = session;
    const ports = new SwitchPorts(session.ports.values());
    const found = new Map<KeptVersion, WholeRule>();
    const sought = new Set(versions);
    let { root } = config;
    for (const revision of revisionsAfter(root, 0).toReversed()) {
      if (sought.size === 0) break;
      if (!partsOf(revision).includes(nodeId)) continue;
      const later = root;
      const { after } = await runBounded(restorationOf(schema, root, await recordsBefore([revision], [nodeId])));
      root = await runBounded(after());
      for (const version of sought) {
        const { id, target } = version.successor;
        const path = entryPath(nodePath(schema, nodeId), id);
        const source = itemAt(root, path) as EntrySource | undefined;
        if (source === itemAt(later, path)) continue;
        const entry = source && compileEntry(nodeId, id, source, target, ports);
        const whole = entry && wholeRulesOf(nodeId, entry, ports).find((each) => isInstanceOf(each, version.held));
        if (whole) found.set(version, whole);
        if (whole || !source) sought.delete(version);
      }
    }
    return found;
  }
}

/**
 * Without its revision, a version follows the interfaces that had its port numbers, except numbers that the edit also
 * uses.
 */
function byInterface({ held, successor }: KeptVersion, before: readonly PortName[]): WholeRule {
  const numbers = portsOfRule(held).filter((port) => !successor.notes.ports.includes(port));
  return { rule: held, ports: before.filter(({ port }) => numbers.includes(port)), heldAs: held.key, hasEntry: false };
}

export function followKeptVersions(framework: ReconciliationFramework, manager: ForwardingManager): void {
  framework.on('reconciled', (writer: SwitchWriter) => new KeptVersionFollower(manager, writer).start());
}
