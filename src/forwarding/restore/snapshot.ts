import { deflateSync, inflateSync } from 'node:zlib';
import type { Pausable } from '../../common/pausable.js';
import type { Wire } from '../../openflow/codec/batch.js';
import type { Settings } from '../../settings/settings.js';
import type { Session } from '../../switch/session.js';
import { runBounded } from '../../yang/heap.js';
import type { PortName } from '../mapping/compile/switch-ports.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { type RuleTable, storedRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { isExempt } from '../state/exempt.js';

/**
 * A rule with all its ports, including any that the switch lacks. The switch holds a reduced form of it, or nothing.
 */
export interface WholeRule {
  readonly rule: Rule;
  /** The numbers in `rule` that stand for names. `isShared` marks a name that several ports had. */
  readonly ports: readonly (PortName & { readonly isShared?: boolean })[];
  /** The key under which the switch holds the rule or its reduced form. Undefined while the rule waits for a port. */
  readonly heldAs: RuleKey | undefined;
  readonly hasEntry: boolean;
}

/**
 * Everything that a switch held at one moment, with the facts needed to restore it and to compare config with it.
 *
 * A snapshot has rules and no entries, so it also covers foreign rules and does not depend on revisions being kept.
 * Port numbers in `rules` refer to `ports`, and `followPorts` translates them when the switch's ports have changed.
 * Functions return a new snapshot instead of changing a shared one. It is stored, compressed, in a restore point, in a
 * rollout's step or with a revision's displaced rules.
 */
export interface Snapshot {
  readonly rules: RuleTable;
  readonly version: number;
  readonly isOpenVswitch: boolean;
  readonly ports: readonly PortName[];
  /**
   * For each rule that has an entry, the ports that the entry gives by name. In any other rule, every port counts as
   * named. Undefined until config has been consulted, which release 0.2.0 did not do.
   */
  readonly named?: ReadonlyMap<RuleKey, readonly number[]>;
  /** The rules that `rules` lacks, or has only in part, because of a missing port. */
  readonly incomplete: readonly WholeRule[];
  /**
   * The ports that had moved before the snapshot was taken. Their rules are in `incomplete` until they have been
   * followed.
   */
  readonly movedUnseen?: readonly string[];
  /** The ports that may have moved before the snapshot was taken, and whose rules cannot be identified. */
  readonly unclearPorts?: readonly string[];
  /** The names of the ports that were up when the window opened. */
  readonly upPorts?: readonly string[];
  /** The keys of transient flows. Such a flow is restored only if config still has it. */
  readonly transient?: readonly RuleKey[];
}

export type SnapshotPorts = Pick<Snapshot, 'ports' | 'movedUnseen' | 'unclearPorts' | 'upPorts'>;

/**
 * The line of JSON that precedes the rules in an encoded snapshot. `named` is in the order of the rules. Release 0.2.0
 * ignores the members that it does not know.
 */
interface SnapshotHead extends SnapshotPorts, Pick<Snapshot, 'version' | 'isOpenVswitch' | 'transient'> {
  readonly named?: readonly (readonly number[] | null)[];
  readonly incomplete?: readonly (Omit<WholeRule, 'rule'> & { readonly base64: string })[];
}

/**
 * Whether the tables have any flow that is not exempt. The owner of exempt flows may refill a rebooted switch before we
 * do.
 */
export function hasFlows(rules: RuleTable, settings: Settings): boolean {
  for (const rule of rules.values()) if (rule.kind === 'flow' && !isExempt(settings, rule)) return true;
  return false;
}

/**
 * Returns the rules to restore. Exempt flows are left out: they survive a commit, and their owner may have changed
 * them.
 */
export function withoutExempt({ rules, named }: Snapshot, desired: DesiredRules, settings: Settings): Rule[] {
  return [...rules.values()].filter(
    (rule) => desired.isClaimed(rule.key) || named?.has(rule.key) || !isExempt(settings, rule),
  );
}

export function portsOfSession({ ports }: Session): PortName[] {
  return Array.from(ports.values(), ({ port, name }) => ({ port, name }));
}

export function snapshotOf(session: Session, rules: RuleTable): Snapshot {
  const { channel, isOpenVswitch } = session;
  return { rules, version: channel.version, isOpenVswitch, ports: portsOfSession(session), incomplete: [] };
}

export function encodeSnapshot({ rules, named, incomplete, ...facts }: Snapshot): string {
  const head: SnapshotHead = {
    ...facts,
    named: named && Array.from(rules.keys(), (key) => named.get(key) ?? null),
    incomplete: incomplete.map(({ rule, ...rest }) => ({
      base64: Buffer.from(rule.wire, 'latin1').toString('base64'),
      ...rest,
    })),
  };
  const wires = Buffer.from(Array.from(rules.values(), ({ wire }) => wire).join(''), 'latin1');
  return deflateSync(Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), wires]), { level: 1 }).toString('base64');
}

function* rulesIn(bytes: Buffer): Pausable<RuleTable> {
  const rules: RuleTable = new Map();
  for (let at = 0; at < bytes.length; at += bytes.readUInt16BE(at + 2)) {
    const rule = storedRule(bytes.toString('latin1', at, at + bytes.readUInt16BE(at + 2)) as Wire);
    rules.set(rule.key, rule);
    yield;
  }
  return rules;
}

function* wholeRulesIn({ incomplete = [] }: SnapshotHead): Pausable<WholeRule[]> {
  const rules: WholeRule[] = [];
  for (const { base64, ...rest } of incomplete) {
    rules.push({ rule: storedRule(Buffer.from(base64, 'base64').toString('latin1') as Wire), ...rest });
    yield;
  }
  return rules;
}

function partsOf(content: string): { head: SnapshotHead; wires: Buffer } {
  const bytes = inflateSync(Buffer.from(content, 'base64'));
  const end = bytes.indexOf('\n');
  return { head: JSON.parse(bytes.toString('utf8', 0, end)), wires: bytes.subarray(end + 1) };
}

/** Reads only the ports of an encoded snapshot. This skips decoding the rules, which is most of the work. */
export const portsInSnapshot = (content: string): SnapshotPorts => partsOf(content).head;

export async function decodeSnapshot(content: string): Promise<Snapshot> {
  const { head, wires } = partsOf(content);
  const rules = await runBounded(rulesIn(wires));
  const named = new Map<RuleKey, readonly number[]>();
  let index = 0;
  for (const key of head.named ? rules.keys() : []) {
    const ports = head.named?.[index++];
    if (ports) named.set(key, ports);
  }
  const incomplete = await runBounded(wholeRulesIn(head));
  return { ...head, rules, named: head.named && named, incomplete };
}
