import { existsSync } from 'node:fs';
import { Command, Option } from 'commander';
import { canBeName, type Network, switchLabel } from '../../fleet/network.js';
import { ownerInTag } from '../../model/creator-tags.js';
import { nodeIdIn } from '../../model/node-id.js';
import type { NetworkTraceOutput, TraceOutput } from '../../model/restconf.js';
import { switchRef } from '../../model/summaries.js';
import type { NetworkDescriber } from '../../trace/network/output.js';
import { tracePacketAcross } from '../../trace/network/requests.js';
import type { TraceRequest } from '../../trace/requests.js';
import { tracePacket } from '../../trace/requests.js';
import { ANY_SWITCH, pipelinesOfFiles, readAlone, withEngine } from '../files/alone.js';
import { FilesRefused } from '../files/diagnostics.js';
import type { DocumentOptions } from '../files/document.js';
import { nodeOption } from '../files/document.js';
import { checkIsBridge, withBridgeOption } from '../support/bridge-option.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { repeated } from '../support/input.js';
import { switchNamedIn, switchNamedOn, withNames } from '../support/network.js';
import type { Report } from '../support/output.js';
import { sections, show } from '../support/output.js';
import { ownerOption } from '../support/owners.js';
import type { Remote } from '../support/remote.js';
import { runRemotely, withRemoteOptions } from '../support/remote.js';
import type { Setup } from '../support/settings.js';
import { addSettings } from '../support/settings.js';
import { networkTraceLines, traceLines } from '../support/trace-lines.js';

interface TraceOptions extends DocumentOptions {
  readonly live?: boolean;
  readonly bridge?: string;
  readonly network?: boolean;
  readonly file?: readonly string[];
  readonly ct?: readonly string[];
  readonly owner?: string;
  readonly json?: boolean;
}

const switchReport = (output: TraceOutput): Report => ({ json: output, lines: () => traceLines(output) });
const networkReport = (output: NetworkTraceOutput): Report => ({
  json: output,
  lines: () => networkTraceLines(output),
});

async function traceEach(
  network: Network,
  nodeIds: readonly string[],
  trace: (nodeId: string) => Promise<Report>,
): Promise<Report> {
  if (nodeIds.length === 1) return trace(nodeIds[0] as string);
  const reports = new Map<string, Report>();
  for (const id of nodeIds) reports.set(id, await trace(id));
  return {
    json: withNames(network, { node: Array.from(reports, ([id, { json }]) => ({ id, ...(json as object) })) }),
    lines: () => sections(...Array.from(reports, ([id, { lines }]) => [`${switchLabel(network, id)}:`, ...lines()])),
  };
}

/** Traces through files. Each entry's file and line are shown in place of its creator. */
async function traceFiles(
  setup: Setup,
  files: readonly string[],
  words: readonly string[],
  request: TraceRequest,
  isAcross: boolean,
): Promise<Report> {
  const alone = await readAlone(setup, files, { defaultNodes: words.length > 0 ? words : [ANY_SWITCH] });
  const {
    document: { positions },
    resolved,
    nodes,
    network,
  } = alone;
  const invalid = await resolved.invalidEntries();
  if (invalid.length > 0) throw new FilesRefused(invalid, 'error');
  if (words.length === 0 && nodes.length > 1)
    throw new CommandError('the files are for several switches; name one before the packet', Exit.USAGE);
  const nodeIds = words.length > 0 ? words.map((word) => switchNamedIn(network, word)) : [nodes[0]?.nodeId ?? ''];
  const describe: NetworkDescriber = (nodeId) => (id) => {
    const path = positions.pathOf(nodeId, id);
    const at = positions.find(path);
    return { path, creator: at && [`${at.file.name}:${at.file.locate(at.offset).line}`] };
  };
  const given = pipelinesOfFiles(alone, isAcross ? undefined : nodeIds);
  return withEngine((engine) =>
    traceEach(network, nodeIds, async (nodeId) => {
      const pipeline = given.pipelines.get(nodeId);
      if (!pipeline)
        throw new CommandError(
          `${files.join(', ')}: there are no rules for ${nodeId ? switchLabel(network, nodeId) : 'a switch'}`,
        );
      return isAcross
        ? networkReport(await tracePacketAcross(engine, given, nodeId, request, describe))
        : switchReport(await tracePacket(engine, pipeline, request, describe(nodeId)));
    }),
  );
}

async function traceOn(
  remote: Remote,
  words: readonly string[],
  request: TraceRequest,
  { live, network, owner }: TraceOptions,
): Promise<Report> {
  const { restconf, progress, bridge } = remote;
  if (bridge) checkIsBridge(bridge, words);
  const nodeIds = bridge ? [bridge.nodeId] : await Promise.all(words.map((word) => switchNamedOn(remote, word)));
  const withOwnSteps = <T extends Pick<TraceOutput, 'step'>>(trace: T): T =>
    owner === undefined
      ? trace
      : { ...trace, step: trace.step?.filter(({ creator }) => creator?.some((tag) => ownerInTag(tag) === owner)) };
  return traceEach(remote.network, nodeIds, (id) => {
    const input = { ...switchRef(id), ...request, live };
    const tracing = network
      ? restconf
          .call('flowkeeper:trace-network', input)
          .then((output) => networkReport({ ...output, hop: output.hop?.map(withOwnSteps) }))
      : restconf.call('flowkeeper:trace', input).then((output) => switchReport(withOwnSteps(output)));
    return progress.during('tracing', tracing);
  });
}

export function traceCommand(): Command {
  const command = new Command('trace')
    .usage('[options] [SWITCH] PACKET')
    .argument(
      '<PACKET...>',
      'the switch, then the packet as an ovs-ofctl match; with --file or --bridge, the switch is optional',
    )
    .option('--network', 'follow every copy of the packet from switch to switch, over links and tunnels')
    .addOption(
      new Option('--live', 'trace through the rules that the switch has now, instead of config').conflicts('file'),
    )
    .option('--file <FILE>', 'trace through a file or a folder, without a controller; may be repeated', repeated)
    .addOption(nodeOption())
    .addOption(ownerOption('list only the matched entries that belong to this owner').conflicts('file'))
    .option(
      '--ct <STATE>',
      "the connection's state, such as est; repeat it for each ct action (default: new)",
      repeated,
    );
  withExamples(
    command,
    'trace 1 in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443',
    'trace 1 in_port=uplink,udp --live --ct est,rpl',
    'trace leaf1 in_port=1,ip,nw_dst=10.3.0.5 --network',
    'trace --file flows/ in_port=1,arp',
  );
  const setup = addSettings(command, ['plugin', 'openflow-version']);
  return withRemoteOptions(withBridgeOption(command)).action(async (words: string[], options: TraceOptions) => {
    const request = { packet: words.at(-1) as string, ct: options.ct ?? [] };
    // The shell expands `--file *.flows` into several words, which must not be taken for switches.
    const isSwitch = (word: string): boolean =>
      nodeIdIn(word) !== undefined || (canBeName(word) && !(options.file && existsSync(word)));
    const named = words.slice(0, -1).find(isSwitch);
    const files = words.slice(0, -1).filter((word) => word !== named);
    const switches = named === undefined ? (options.node ?? []) : [nodeIdIn(named) ?? named];
    if (options.file)
      return show(
        await traceFiles(await setup(), [...options.file, ...files], switches, request, options.network ?? false),
        options.json,
      );
    if ((switches.length === 0 && options.bridge === undefined) || files.length > 0)
      throw new CommandError(
        'give a switch and then the packet as one word, as in: trace 1 in_port=1,tcp,tp_dst=80',
        Exit.USAGE,
      );
    return runRemotely(command, (remote) => traceOn(remote, switches, request, options));
  });
}
