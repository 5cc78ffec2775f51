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

/** A rule with all of its ports, whether or not the switch has them. */
export interface WholeRule {
  readonly rule: Rule;
  /** The numbers in `rule` that stand for names. `isShared` marks a name that several ports had. */
  readonly ports: readonly (PortName & { readonly isShared?: boolean })[];
  /** The key under which the switch holds what it can of the rule. Absent while the rule waits. */
  readonly heldAs: RuleKey | undefined;
  readonly hasEntry: boolean;
}

/** All that a switch held at one instant, and what is needed to compare config with that. */
export interface Snapshot {
  readonly rules: RuleTable;
  readonly version: number;
  readonly isOpenVswitch: boolean;
  readonly ports: readonly PortName[];
  /**
   * For each rule that has an entry, the ports which that gives by name. Every port of any other rule counts as named.
   * Absent until config has been consulted, which release 0.2.0 did not do.
   */
  readonly named?: ReadonlyMap<RuleKey, readonly number[]>;
  /** The rules that `rules` lacks, or has only in part, because of a missing port. */
  readonly incomplete: readonly WholeRule[];
  /** The names that had moved before it was taken. Until they are followed, their rules are among `incomplete`. */
  readonly movedUnseen?: readonly string[];
  /** The names that may have moved before it was taken, and whose rules cannot be told from others. */
  readonly unclearPorts?: readonly string[];
  /** The names of the ports that were up when the window opened. */
  readonly upPorts?: readonly string[];
  /** The keys of transient flows. They are given back only for as long as config has them. */
  readonly transient?: readonly RuleKey[];
}

export type SnapshotPorts = Pick<Snapshot, 'ports' | 'movedUnseen' | 'unclearPorts' | 'upPorts'>;

/** The line of JSON before the rules. `named` goes by their order. Release 0.2.0 ignores the members that it lacks. */
interface SnapshotHead extends SnapshotPorts, Pick<Snapshot, 'version' | 'isOpenVswitch' | 'transient'> {
  readonly named?: readonly (readonly number[] | null)[];
  readonly incomplete?: readonly (Omit<WholeRule, 'rule'> & { readonly base64: string })[];
}

/** Exempt flows do not count: their owner may be quicker than we are to fill a switch that has rebooted. */
export function hasFlows(rules: RuleTable, settings: Settings): boolean {
  for (const rule of rules.values()) if (rule.kind === 'flow' && !isExempt(settings, rule)) return true;
  return false;
}

/** Exempt flows outlive a commit, and their owner may have changed them since. */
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

/** It decodes no rule, which is most of the work. */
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
