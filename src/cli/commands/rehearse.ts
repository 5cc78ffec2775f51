import type { Command } from 'commander';
import type { ItemOf, RehearsalOutput } from '../../model/restconf.js';
import { counted, entryLabel, PLAN_SIGNS, switchRef } from '../../model/summaries.js';
import { joined } from '../../openflow/text/span.js';
import { readCapture } from '../files/capture.js';
import { diagnosticLines, type SourceFile } from '../files/diagnostics.js';
import {
  expectationText,
  expectationWarnings,
  expectOption,
  problemIn,
  readExpectationFile,
} from '../files/expectations.js';
import { CommandError, Exit } from '../support/exit.js';
import { repeated, wholeNumber } from '../support/input.js';
import type { Report } from '../support/output.js';
import { caveatLines, sections } from '../support/output.js';
import type { NodePlan } from '../support/plans.js';
import type { Remote } from '../support/remote.js';
import { askEach } from '../support/switches.js';

// What `upgrade rehearse` and `diff --rehearse` have in common.

export interface RehearsalOptions {
  readonly expect?: string;
  readonly pcap?: readonly string[];
  readonly inPort?: string;
  readonly limit?: number;
}

type NodeRehearsal = RehearsalOutput & { readonly id: string; readonly error?: string };
type ListedChange = ItemOf<RehearsalOutput, 'unreached'>;

const MAX_CAPTURED = 10_000;
const HEADINGS = { 'newly-dropped': 'Newly dropped', 'newly-allowed': 'Newly allowed', changed: 'Treated otherwise' };

export function withRehearsalOptions(command: Command): Command {
  return command
    .addOption(expectOption('try their packets too, and report those that the new pipeline fails'))
    .option('--pcap <FILE>', 'try the packets of a capture too; may be repeated', repeated)
    .option('--in-port <PORT>', "where the capture's packets come in (default: at each port in turn)")
    .option(
      '--limit <N>',
      'list at most so many causes, and unreached entries, for each switch',
      wholeNumber(2 ** 32 - 1),
    );
}

function changeLines({ action = 'add', path, rule, previous }: ListedChange): string[] {
  return [
    `  ${PLAN_SIGNS[action]} ${rule}${path ? `  # ${entryLabel(path)}` : ''}`,
    ...(previous ? [`    was ${previous}`] : []),
  ];
}

function differenceLines({
  kind = 'changed',
  cause = [],
  packets = 0,
  example = [],
}: ItemOf<RehearsalOutput, 'difference'>): string[] {
  return [
    `${HEADINGS[kind]}: ${counted(packets, 'packet')}, by`,
    ...cause.flatMap(changeLines),
    ...example.flatMap(({ packet, before, after }) => [
      `    ${packet}`,
      `      before: ${before}`,
      `      after:  ${after}`,
    ]),
  ];
}

function nodeSections(node: NodeRehearsal, file: SourceFile | undefined): string[][] {
  const { id, error, packets = 0, differing = 0, causes = 0, difference = [], unreached = [], unmet = [] } = node;
  if (error) return [[`${id}: ${error}`]];
  const { 'changed-entries': changed = 0, 'reached-entries': reached = 0 } = node;
  const more = (count: number): string[] => (count > 0 ? [`  … and ${count} more`] : []);
  const found =
    differing > 0
      ? `${differing} of ${counted(packets, 'packet')} would have another fate`
      : `no difference found in ${counted(packets, 'packet')}`;
  return [
    [`${id}: ${found}; reached ${reached} of ${counted(changed, 'changed entry', 'changed entries')}`],
    ...difference.map(differenceLines),
    more(causes - difference.length),
    file
      ? diagnosticLines(unmet.map(({ line = 0, reason = '' }) => problemIn(file, { line, reason, position: 0 })))
      : [],
    reached < changed
      ? ['No packet reached:', ...unreached.flatMap(changeLines), ...more(changed - reached - unreached.length)]
      : [],
    caveatLines([
      ...(node['cut-short'] ? ['the time ran out before every packet was tried'] : []),
      ...(node.caveat ?? []),
    ]),
  ];
}

/** With a plan for a switch, that is what is rehearsed. */
export async function rehearsalOf(
  remote: Remote,
  switches: readonly Pick<NodePlan, 'id' | 'change'>[],
  ifNone: string,
  { expect, pcap = [], inPort, limit }: RehearsalOptions,
): Promise<Report> {
  if (inPort !== undefined && pcap.length === 0) throw new CommandError('--in-port goes with --pcap', Exit.USAGE);
  const expected = expect === undefined ? undefined : await readExpectationFile(expect);
  const captured = [...new Set((await Promise.all(pcap.map(readCapture))).flat())];
  const port = inPort && `in_port=${/^\w+$/.test(inPort) ? inPort : JSON.stringify(inPort)}`;
  const packets = captured.slice(0, MAX_CAPTURED).map((packet) => joined([port, packet]));
  const plans = new Map(switches.map(({ id, change }) => [String(id), change]));
  const nodes = await askEach(remote, 'rehearsing', [...plans.keys()], (id) => {
    const change = plans.get(id)?.map(({ action, kind, rule, path }) => ({ action, kind, rule, path }));
    const input = {
      packets,
      limit,
      expectations: expected && expectationText(expected),
      proposal: change && { change },
    };
    return remote.restconf.call('flowkeeper:rehearse', { ...switchRef(id), ...input });
  });
  const warnings = await expectationWarnings(remote, expected);
  const closing = [
    ...(captured.length > MAX_CAPTURED
      ? [`Of the capture's ${captured.length} different packets, the first ${MAX_CAPTURED} were tried.`]
      : []),
    'A rehearsal tries some packets, and not all: it is no proof.',
  ];
  const unremarkable = nodes.some(({ differing, unmet }) => differing || unmet) ? Exit.ATTENTION : Exit.OK;
  return {
    json: { node: nodes },
    isDiff: true,
    lines: () =>
      nodes.length > 0
        ? sections(warnings, ...nodes.flatMap((node) => nodeSections(node, expected?.file)), closing)
        : [ifNone],
    exitCode: nodes.some(({ error }) => error) ? Exit.FAILED : unremarkable,
  };
}
