import { deflateSync, inflateSync } from 'node:zlib';
import { type Pausable, runPaced } from '../../common/pausable.js';
import type { Wire } from '../../openflow/codec/batch.js';
import type { Settings } from '../../settings/settings.js';
import type { Session } from '../../switch/session.js';
import type { Rule } from '../rules/rule.js';
import { type RuleTable, ruleOfWire } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { isExempt } from '../state/exempt.js';

/** All that a switch held at one instant, and what is needed to compare config with that. */
export interface Snapshot {
  readonly rules: RuleTable;
  readonly version: number;
  readonly isOpenVswitch: boolean;
  readonly ports: readonly { readonly port: number; readonly name: string }[];
}

/** Exempt flows do not count: their owner may be quicker than we are to fill a switch that has rebooted. */
export function hasFlows(rules: RuleTable, settings: Settings): boolean {
  for (const rule of rules.values()) if (rule.kind === 'flow' && !isExempt(settings, rule)) return true;
  return false;
}

/** Exempt flows outlive a commit, and their owner may have changed them since. */
export function withoutExempt(rules: RuleTable, desired: DesiredRules, settings: Settings): Rule[] {
  return [...rules.values()].filter((rule) => desired.isClaimed(rule.key) || !isExempt(settings, rule));
}

export function snapshotOf({ channel, isOpenVswitch, ports }: Session, rules: RuleTable): Snapshot {
  return {
    rules,
    version: channel.version,
    isOpenVswitch,
    ports: Array.from(ports.values(), ({ port, name }) => ({ port, name })),
  };
}

export function encodeSnapshot({ rules, ...facts }: Snapshot): string {
  const wires = Buffer.from(Array.from(rules.values(), ({ wire }) => wire).join(''), 'latin1');
  return deflateSync(Buffer.concat([Buffer.from(`${JSON.stringify(facts)}\n`), wires]), { level: 1 }).toString(
    'base64',
  );
}

function* rulesIn(bytes: Buffer): Pausable<RuleTable> {
  const rules: RuleTable = new Map();
  for (let at = 0; at < bytes.length; at += bytes.readUInt16BE(at + 2)) {
    const rule = ruleOfWire(bytes.toString('latin1', at, at + bytes.readUInt16BE(at + 2)) as Wire);
    rules.set(rule.key, rule);
    yield;
  }
  return rules;
}

export async function decodeSnapshot(content: string): Promise<Snapshot> {
  const bytes = inflateSync(Buffer.from(content, 'base64'));
  const end = bytes.indexOf('\n');
  return { ...JSON.parse(bytes.toString('utf8', 0, end)), rules: await runPaced(rulesIn(bytes.subarray(end + 1))) };
}
