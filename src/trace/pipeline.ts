import type { EntryNotes } from '../forwarding/mapping/compile/context.js';
import { SwitchPorts } from '../forwarding/mapping/compile/switch-ports.js';
import { blockedEntries } from '../forwarding/plan/entry-status.js';
import type { RuleChange } from '../forwarding/plan/plan.js';
import { assumedStatusInput } from '../forwarding/plan/preview.js';
import type { Rule, RuleTable } from '../forwarding/rules/rule.js';
import { sameRule } from '../forwarding/rules/rule.js';
import { DesiredRules } from '../forwarding/state/desired.js';
import type { Entry } from '../forwarding/state/entry.js';
import { entryFor } from '../forwarding/state/entry.js';
import type { EntryId } from '../forwarding/state/entry-id.js';
import { OPENFLOW_1_5, Port } from '../openflow/constants.js';
import type { PortDescription } from '../openflow/messages/port.js';

export const PORT_DOWN = 1;
const LINK_DOWN = 1;
export const PORT_LIVE = 4;
/** Far above the port numbers that files use. */
const FIRST_MADE_UP_PORT = 60_000;

export interface PipelinePort {
  readonly port: number;
  readonly name?: string;
  /** OpenFlow's port config. A port counts as down if it has no link or is not live, as after a BFD failure. */
  readonly config?: number;
  /** Set if only the port's name is known. */
  readonly isNumberMadeUp?: true;
  /**
   * Set if a link names the port while flows use numbers, or the reverse, so it may be the same as one of their ports.
   */
  readonly mayBeDuplicate?: true;
  /** Tunnel fields are part of a fate only at a tunnel port. If this is undefined, it is inferred from the rules. */
  readonly isTunnel?: boolean;
}

/** The entry of config that a rule comes from. */
export interface RuleOrigin {
  readonly id: EntryId;
  /** Set if the entry refers to a port by name. */
  readonly namesPorts?: true;
}

/** Everything that decides what a switch does to a packet, as far as OpenFlow shows it. */
export interface Pipeline {
  readonly rules: readonly Rule[];
  readonly version: number;
  readonly ports: readonly PipelinePort[];
  /** True if the switch's ports are unknown, so every requested port is assumed to exist. */
  readonly arePortsAssumed: boolean;
  /** Returns undefined for a rule that is not from config. */
  readonly entryOf: (rule: Rule) => RuleOrigin | undefined;
  /** How many config entries are missing from the pipeline because they are failed or waiting. */
  readonly blocked: number;
  /** The switch's handling of IP fragments, as OpenFlow's switch config flags. The default is 0, which means normal. */
  readonly fragmentMode?: number;
}

export function portsOfSwitch(given: Iterable<PortDescription>): PipelinePort[] {
  const ports = [...given];
  // A switch without fast failover may report no port as live.
  const tellsLiveness = ports.some(({ state }) => state & PORT_LIVE);
  const isDown = (state: number): boolean => (state & LINK_DOWN) !== 0 || (tellsLiveness && !(state & PORT_LIVE));
  return Array.from(ports, ({ port, name, config, state }) => ({
    port,
    name,
    config: isDown(state) ? config | PORT_DOWN : config,
  })).sort((a, b) => a.port - b.port);
}

export function namedPortsOf({ ports }: Pick<Pipeline, 'ports'>): SwitchPorts {
  return new SwitchPorts(ports.flatMap(({ port, name }) => (name === undefined ? [] : { port, name })));
}

export type PortMentions = Pick<EntryNotes, 'ports' | 'namedPorts'>;

/** Returns the same array if it already has all mentioned ports. */
function portsWith(ports: readonly PipelinePort[], mentions: readonly PortMentions[]): readonly PipelinePort[] {
  const byNumber = new Map(ports.map((each) => [each.port, each]));
  for (const port of mentions.flatMap((each) => each.ports)) if (!byNumber.has(port)) byNumber.set(port, { port });
  const known = namedPortsOf({ ports });
  const names = new Set(mentions.flatMap(({ namedPorts }) => namedPorts.map(({ name }) => name)));
  let port = FIRST_MADE_UP_PORT;
  for (const name of [...names].filter((each) => known.lookUp(each) === 'absent').sort()) {
    while (byNumber.has(port)) port++;
    byNumber.set(port, { port, name, isNumberMadeUp: true });
  }
  return byNumber.size === ports.length ? ports : [...byNumber.values()].sort((a, b) => a.port - b.port);
}

/** Returns the same pipeline unless its ports are assumed and some of these are missing. */
export function withPorts(pipeline: Pipeline, mentions: readonly PortMentions[]): Pipeline {
  const ports = pipeline.arePortsAssumed ? portsWith(pipeline.ports, mentions) : pipeline.ports;
  return ports === pipeline.ports ? pipeline : { ...pipeline, ports };
}

export function entryFinder(desired: DesiredRules): Pipeline['entryOf'] {
  return (rule) => {
    const entry = sameRule(rule, desired.desiredRule(rule.key)) ? desired.activeEntry(rule.key) : undefined;
    return entry && { id: entry.id, namesPorts: entry.notes.namedPorts.length > 0 || undefined };
  };
}

/** Builds the pipeline that the entries would give an empty switch that has every port they name. */
export function assumedPipeline(nodeId: string, entries: readonly Entry[], preferredVersion: number): Pipeline {
  const needsNewer = ({ problem, target }: Entry): boolean =>
    problem?.kind === 'unsupported' || target.version === OPENFLOW_1_5;
  const version = entries.some(needsNewer) ? OPENFLOW_1_5 : preferredVersion;
  const ports = portsWith(
    [{ port: Port.LOCAL }],
    entries.map(({ notes }) => notes),
  );
  const facts = { version, ports: namedPortsOf({ ports }) };
  const desired = new DesiredRules();
  for (const entry of entries) desired.set(entry.id, entryFor(nodeId, entry, facts));
  const statusInput = assumedStatusInput(desired);
  const rules = [...statusInput.installed.rules.values()];
  const blocked = blockedEntries(statusInput).length;
  return { rules, version, ports, arePortsAssumed: true, entryOf: entryFinder(desired), blocked };
}

export function withChanges(pipeline: Pipeline, changes: readonly Pick<RuleChange, 'key' | 'rule'>[]): Pipeline {
  const rules: RuleTable = new Map(pipeline.rules.map((rule) => [rule.key, rule]));
  for (const { key, rule } of changes) {
    if (rule) rules.set(key, rule);
    else rules.delete(key);
  }
  return { ...pipeline, rules: [...rules.values()] };
}
