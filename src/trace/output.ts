import { quote, storable } from '../common/text.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { formatRule } from '../forwarding/rules/rule.js';
import type { EntryId } from '../forwarding/state/entry-id.js';
import { parseId, TABLE_MISS_ID } from '../forwarding/state/entry-id.js';
import type { ItemOf, RehearsalOutput, TraceOutput } from '../model/restconf.js';
import { Port } from '../openflow/constants.js';
import { joined } from '../openflow/text/span.js';
import { Caveats } from './caveats.js';
import type { ChangedRule } from './changes.js';
import type { Expectation } from './expectations.js';
import type { Delivery, PacketFate } from './fate.js';
import type { Packet } from './packet.js';
import { formatPacket, portLabel } from './packet.js';
import type { Pipeline, PipelinePort, RuleOrigin } from './pipeline.js';
import type { Rehearsal } from './rehearsal.js';
import type { TraceStep } from './trace-text.js';
import type { PacketTrace, TracePath, Tracer } from './tracer.js';

// Converts traces and rehearsals to RPC output and `--json` output.

type StepOutput = ItemOf<TraceOutput, 'step'>;
type FateOutput = ItemOf<TraceOutput, 'alternative'>;
type ChangeOutput = ItemOf<RehearsalOutput, 'unreached'>;

/** Returns an entry's path and its creators. */
export type EntryDescriber = (id: EntryId) => Pick<StepOutput, 'path' | 'creator'>;

function textOf(rule: Rule, entry: RuleOrigin | undefined, { ports }: Pipeline): string {
  const text = formatRule(rule);
  if (!entry?.namesPorts) return text;
  const names = new Map(ports.flatMap((each) => (each.isNumberMadeUp ? [[String(each.port), portLabel(each)]] : [])));
  return text.replace(/(?<![\w.])\d{5}\b/g, (number) => names.get(number) ?? number);
}

function remarkText({ action, text }: Extract<TraceStep, { kind: 'remark' }>): string | undefined {
  if (text.startsWith('suppressing side effects')) return undefined;
  if (text.startsWith('skipping output to input port'))
    return `${action} is the port that it came in on; only IN_PORT sends it back`;
  if (text.startsWith('Nonexistent output port')) return `${action} is not a port of the switch`;
  return /decrement TTL exception/.test(text) ? 'its time to live runs out' : `${action}: ${text}`;
}

export function stepsOf({ steps }: TracePath, pipeline: Pipeline, describe: EntryDescriber): StepOutput[] {
  const ruleOutput = (rule: Rule): StepOutput => {
    const entry = pipeline.entryOf(rule);
    const name = entry && parseId(entry.id);
    return {
      id: name && (rule.kind === 'flow' ? name.flowId : String(name.number)),
      ...(entry && entry.id !== TABLE_MISS_ID && describe(entry.id)),
      rule: textOf(rule, entry, pipeline),
    };
  };
  const all: StepOutput[] = [];
  for (const step of steps) {
    const { kind } = step;
    if (kind === 'flow') all.push({ kind, table: step.table, ...ruleOutput(step.rule) });
    else if (kind === 'miss') all.push({ kind, table: step.table });
    else if (kind === 'recirculation') all.push({ kind, note: step.state && `ct_state=${step.state}` });
    else if (kind === 'group')
      all.push({
        kind,
        ...ruleOutput(step.group.rule),
        note: step.bucket === undefined ? NO_BUCKET : `bucket ${step.bucket}`,
      });
    else {
      // A remark may come after the lookups that its flow led to.
      const owner = all.findLast(({ rule }) => rule?.includes(step.action)) ?? all.at(-1);
      const note = joined([owner?.note, remarkText(step)], '; ');
      if (owner && note) all[all.indexOf(owner)] = { ...owner, note };
    }
  }
  return all;
}

const NO_BUCKET = 'no bucket is live';

export function dropReason(path: TracePath, pipeline: Pipeline): NonNullable<FateOutput['dropped']> {
  const [{ failure }, steps] = [path, stepsOf(path, pipeline, () => ({}))];
  const isTroubled = ({ kind, note }: StepOutput): boolean =>
    kind !== 'recirculation' && note !== undefined && !/^bucket \d+$/.test(note);
  const last = steps.findLast(isTroubled) ?? steps.at(-1);
  const table = steps
    .slice(0, steps.indexOf(last as StepOutput) + 1)
    .findLast((step) => step.table !== undefined)?.table;
  if (failure || !last) return { table, reason: failure ?? 'its port takes no packets' };
  const name =
    last.kind === 'group' ? `group ${/\d+/.exec(last.rule ?? '')}` : last.id ? `flow ${quote(last.id)}` : 'a flow';
  if (isTroubled(last)) return { table, reason: `${last.kind === 'group' ? `${name}: ` : ''}${last.note}` };
  if (last.kind === 'miss') return { table, reason: 'no flow matches' };
  return { table, reason: last.rule?.endsWith('actions=drop') ? `${name} drops it` : `${name} ends without an output` };
}

export function portOutput({ port, name, isNumberMadeUp }: PipelinePort): number | string {
  return port === Port.LOCAL ? 'LOCAL' : isNumberMadeUp ? String(name) : port;
}

function fateOutput({ deliveries, text }: PacketFate, dropped: () => FateOutput['dropped']): FateOutput {
  const headersOf = ({ changed }: Delivery): readonly string[] | undefined =>
    changed.length > 0 ? changed : undefined;
  const toController = deliveries.filter(({ reason }) => reason);
  return {
    fate: text,
    outputs: deliveries
      .filter(({ reason }) => !reason)
      .map((each) => ({
        port: portOutput(each.port),
        name: each.port.name && storable(each.port.name),
        headers: headersOf(each),
      })),
    controller:
      toController.length > 0
        ? toController.map((each) => ({ reason: each.reason, headers: headersOf(each) }))
        : undefined,
    dropped: deliveries.length === 0 ? dropped() : undefined,
  };
}

export const unlessEmpty = <T>(items: readonly T[]): readonly T[] | undefined => (items.length > 0 ? items : undefined);

/** Converts a trace to its steps and its fates. */
export function stepsAndFates(
  { paths, fates }: PacketTrace,
  pipeline: Pipeline,
  describe: EntryDescriber,
): TraceOutput {
  const [first, ...others] = fates.map((fate) => {
    const path = paths.find((each) => each.fates.some(({ text }) => text === fate.text)) as TracePath;
    return fateOutput(fate, () => dropReason(path, pipeline));
  });
  return { step: unlessEmpty(stepsOf(paths[0], pipeline, describe)), ...first, alternative: unlessEmpty(others) };
}

/** Lists likely mistakes in the user's packet. `steps` are all steps that it passed. */
export function remarksOn(packet: Packet, pipeline: Pipeline, steps: readonly StepOutput[]): string[] {
  const port = packet.get('in_port');
  return [
    port !== undefined &&
      port < Port.MAX &&
      !pipeline.ports.some((each) => BigInt(each.port) === port) &&
      `the switch has no port ${port}`,
    packet.has('ct_state') &&
      !steps.some(({ note }) => note?.startsWith('ct_state')) &&
      'it passes no ct action, so it stays untracked',
  ].filter((each) => each !== false);
}

export function traceOutput(tracer: Tracer, trace: PacketTrace, describe: EntryDescriber): TraceOutput {
  const { pipeline } = tracer;
  const output = stepsAndFates(trace, pipeline, describe);
  const remarks = remarksOn(trace.packet, pipeline, output.step ?? []);
  return {
    packet: formatPacket(trace.packet, pipeline.ports),
    ...output,
    caveat: unlessEmpty([...remarks, ...new Caveats([tracer]).add(trace).texts]),
  };
}

/** Explains why an expectation is not met. */
export function unmetReason({ fateText }: Expectation, tracer: Tracer, trace: PacketTrace): string {
  const { dropped } = traceOutput(tracer, trace, () => ({}));
  const cause =
    dropped && trace.fates.length === 1
      ? ` (${joined([dropped.table !== undefined && `table ${dropped.table}`, dropped.reason], ': ')})`
      : '';
  return `expected ${fateText}, but its fate is ${trace.text}${cause}`;
}

export function changeOutput(
  { rule, previous }: ChangedRule,
  [before, after]: readonly [Pipeline, Pipeline],
  describe: EntryDescriber,
): ChangeOutput {
  const entry = rule && after.entryOf(rule);
  const old = previous && textOf(previous, before.entryOf(previous), before);
  return {
    action: rule ? (previous ? 'change' : 'add') : 'remove',
    kind: (rule ?? previous)?.kind,
    path: entry && describe(entry.id).path,
    rule: rule ? textOf(rule, entry, after) : old,
    previous: rule && old,
  };
}

export function rehearsalOutput(
  { packets, differences, changes, unreached, isCutShort, caveats }: Rehearsal,
  pipelines: readonly [Pipeline, Pipeline],
  describe: EntryDescriber,
  limit: number | undefined,
): RehearsalOutput {
  const listed = (change: ChangedRule): ChangeOutput => changeOutput(change, pipelines, describe);
  const difference = differences.slice(0, limit).map(({ kind, causes, packets: count, examples }) => ({
    kind,
    cause: causes.map(listed),
    packets: count,
    example: examples.map((each) => ({
      packet: formatPacket(each.packet, pipelines[1].ports),
      before: each.before,
      after: each.after,
    })),
  }));
  return {
    packets,
    differing: differences.reduce((sum, each) => sum + each.packets, 0),
    causes: differences.length,
    difference: unlessEmpty(difference),
    'changed-entries': changes,
    'reached-entries': changes - unreached.length,
    unreached: unlessEmpty(unreached.slice(0, limit).map(listed)),
    'cut-short': isCutShort || undefined,
    caveat: caveats,
  };
}
