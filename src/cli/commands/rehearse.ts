import type { Command } from 'commander';
import type { Network, NetworkConfig } from '../../fleet/network.js';
import { splitLinkEnd, switchLabel } from '../../fleet/network.js';
import type { NetworkRehearsalOutput, RpcInput } from '../../model/restconf.js';
import { switchRef } from '../../model/summaries.js';
import { joined } from '../../openflow/text/span.js';
import { readCapture } from '../files/capture.js';
import type { ExpectationFile } from '../files/expectations.js';
import {
  expectationText,
  expectationWarnings,
  expectOption,
  readExpectationFile,
  unmetLines,
} from '../files/expectations.js';
import { CommandError, Exit } from '../support/exit.js';
import { repeated, wholeNumber } from '../support/input.js';
import { switchNamedIn } from '../support/network.js';
import type { Report } from '../support/output.js';
import { sections } from '../support/output.js';
import type { NodePlan } from '../support/plans.js';
import { rehearsalSections } from '../support/rehearsal-lines.js';
import type { Remote } from '../support/remote.js';
import { withSearchProgress } from '../support/searches.js';
import { askEach } from '../support/switches.js';

// Code shared by `upgrade rehearse` and `diff --rehearse`.

export interface RehearsalOptions {
  readonly network?: boolean;
  readonly expect?: string;
  readonly pcap?: readonly string[];
  readonly inPort?: string;
  readonly limit?: number;
}

type RehearsedSwitch = Pick<NodePlan, 'id' | 'change'>;
type ProposedChanges = NonNullable<RpcInput<'flowkeeper:rehearse'>['proposal']>['change'];
type NetworkChange = Pick<RpcInput<'flowkeeper:rehearse-network'>, 'nodes' | 'proposal'>;

/** The packets from `--expect` and `--pcap`. */
interface GivenPackets {
  readonly expected: ExpectationFile | undefined;
  readonly input: { readonly packets: readonly string[]; readonly expectations: string | undefined };
  readonly warnings: readonly string[];
  readonly closing: readonly string[];
}

const MAX_CAPTURED = 10_000;
/** The default limit on listed causes and unreached entries, of which a network may have thousands. */
const LISTED_OF_A_NETWORK = 20;

export function withRehearsalOptions(command: Command): Command {
  return command
    .option('--network', 'compare where packets leave the whole network, instead of each switch')
    .addOption(expectOption('try their packets too, and report those that the new pipeline fails'))
    .option('--pcap <FILE>', 'try the packets of a capture too; may be repeated', repeated)
    .option(
      '--in-port <PORT>',
      "where the capture's packets come in, with --network as SWITCH:PORT (default: at each port in turn)",
    )
    .option(
      '--limit <N>',
      `list at most this many causes and unreached entries for each switch or the network (default: all, but ${LISTED_OF_A_NETWORK} in a network's text)`,
      wholeNumber(2 ** 32 - 1),
    );
}

async function givenPackets(
  remote: Remote,
  network: Network,
  { expect, pcap = [], inPort }: RehearsalOptions,
): Promise<GivenPackets> {
  if (inPort !== undefined && pcap.length === 0) throw new CommandError('--in-port needs --pcap', Exit.USAGE);
  const expected = await readExpectationFile(expect, network);
  const captured = [...new Set((await Promise.all(pcap.map(readCapture))).flat())];
  const port = inPort && `in_port=${/^\w+$/.test(inPort) ? inPort : JSON.stringify(inPort)}`;
  const packets = captured.slice(0, MAX_CAPTURED).map((packet) => joined([port, packet]));
  return {
    expected,
    input: { packets, expectations: expected && expectationText(expected) },
    warnings: await expectationWarnings(remote, expected),
    closing: [
      ...(captured.length > MAX_CAPTURED
        ? [`Of the capture's ${captured.length} different packets, the first ${MAX_CAPTURED} were tried.`]
        : []),
      'A rehearsal tries a sample of packets, so it is not a proof.',
    ],
  };
}

const needsAttention = ({ differing, unmet }: NetworkRehearsalOutput): boolean => Boolean(differing || unmet);

const proposedChanges = ({ change }: RehearsedSwitch): ProposedChanges =>
  change?.map(({ action, kind, rule }) => ({ action, kind, rule }));

/** Rehearses each switch: its planned changes if it has any, and otherwise its config or window. */
export async function rehearsalOf(
  remote: Remote,
  switches: readonly RehearsedSwitch[],
  ifNone: string,
  options: RehearsalOptions,
  network: Network = remote.network,
): Promise<Report> {
  const { expected, input, warnings, closing } = await givenPackets(remote, network, options);
  if (expected?.lines.has('network'))
    throw new CommandError(`${expected.file.name} has expectations with "deliver:", which need --network`, Exit.USAGE);
  const plans = new Map(switches.map((each) => [String(each.id), proposedChanges(each)]));
  const ask = (id: string, more: object = {}): Promise<NetworkRehearsalOutput> => {
    const change = plans.get(id);
    return remote.restconf.call('flowkeeper:rehearse', {
      ...switchRef(id),
      ...input,
      ...more,
      limit: options.limit,
      proposal: change && { change },
    });
  };
  const nodes = await askEach(remote, 'rehearsing', [...plans.keys()], (id) =>
    plans.size > 1 ? ask(id) : withSearchProgress(remote, 'rehearsing', (more) => ask(id, more)),
  );
  const sectionsOf = (node: (typeof nodes)[number]): string[][] => {
    const subject = switchLabel(network, node.id);
    if (node.error) return [[`${subject}: ${node.error}`]];
    if (!expected && !node.packets && !node['changed-entries']) return [[`${subject}: no changes to rehearse`]];
    return rehearsalSections(subject, node, unmetLines(node, expected));
  };
  const unremarkable = nodes.some(needsAttention) ? Exit.ATTENTION : Exit.OK;
  return {
    json: { node: nodes },
    isDiff: true,
    lines: () => (nodes.length > 0 ? sections(warnings, ...nodes.flatMap(sectionsOf), closing) : [ifNone]),
    exitCode: nodes.some(({ error }) => error) ? Exit.FAILED : unremarkable,
  };
}

function configOf({ switches, links }: Network): NetworkConfig {
  return {
    switch: switches.map(({ name, nodeId, labels, variables, tunnels }) => ({
      name,
      node: nodeId,
      label: labels,
      variable: Object.entries(variables).map(([key, value]) => ({ name: key, value })),
      tunnel: tunnels,
    })),
    link: links.map(({ from, to }) => ({ from: `${from.nodeId}:${from.port}`, to: `${to.nodeId}:${to.port}` })),
  };
}

/** Turns the plans of a dry run into a proposal, with the network as the files would leave it. */
export function proposalOf(network: Network, plans: readonly RehearsedSwitch[]): NetworkChange {
  return {
    proposal: {
      network: configOf(network),
      node: plans.map((each) => ({ id: each.id, change: proposedChanges(each) })),
    },
  };
}

export async function networkRehearsalOf(
  remote: Remote,
  change: NetworkChange,
  options: RehearsalOptions & { readonly json?: boolean },
  network: Network = remote.network,
): Promise<Report> {
  const end = options.inPort === undefined ? undefined : splitLinkEnd(options.inPort);
  if (options.inPort !== undefined && !end)
    throw new CommandError('with --network, --in-port is SWITCH:PORT', Exit.USAGE);
  const { expected, input, warnings, closing } = await givenPackets(remote, network, { ...options, inPort: end?.port });
  const terms = {
    ...input,
    'packets-at': end && switchNamedIn(network, end.word),
    limit: options.limit ?? (options.json ? undefined : LISTED_OF_A_NETWORK),
  };
  const output = await withSearchProgress(remote, 'rehearsing', (more) =>
    remote.restconf.call('flowkeeper:rehearse-network', { ...change, ...terms, ...more }),
  );
  return {
    json: output,
    isDiff: true,
    lines: () => sections(warnings, ...rehearsalSections('The network', output, unmetLines(output, expected)), closing),
    exitCode: needsAttention(output) ? Exit.ATTENTION : Exit.OK,
  };
}
