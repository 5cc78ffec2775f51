import { Command, Option } from 'commander';
import { nodeIdIn } from '../../model/node-id.js';
import type { ItemOf, TraceOutput } from '../../model/restconf.js';
import { switchRef } from '../../model/summaries.js';
import { joined } from '../../openflow/text/span.js';
import type { EntryDescriber } from '../../trace/output.js';
import { assumedPipeline } from '../../trace/pipeline.js';
import type { TraceRequest } from '../../trace/requests.js';
import { tracePacket } from '../../trace/requests.js';
import { ANY_SWITCH, entriesOf, readAlone, withEngine } from '../files/alone.js';
import { FilesRefused } from '../files/diagnostics.js';
import type { DocumentOptions } from '../files/document.js';
import { nodeOption } from '../files/document.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { repeated } from '../support/input.js';
import type { Report } from '../support/output.js';
import { caveatLines, sections, table } from '../support/output.js';
import type { Remote } from '../support/remote.js';
import { remoteAction } from '../support/remote.js';
import type { Setup } from '../support/settings.js';
import { addSettings } from '../support/settings.js';

interface TraceOptions extends DocumentOptions {
  readonly live?: boolean;
  readonly file?: readonly string[];
  readonly ct?: readonly string[];
}

type Step = ItemOf<TraceOutput, 'step'>;

function stepRow({ kind, table: tableId, id, creator, rule, note }: Step): (string | number | undefined)[] {
  if (kind === 'miss') return [tableId, undefined, undefined, 'no flow matches'];
  if (kind === 'recirculation') return [undefined, undefined, undefined, joined(['recirculated', note], ' with ')];
  const name = kind === 'group' ? id && `group ${id}` : id;
  return [
    tableId,
    name ?? '(not in config)',
    creator?.join(' '),
    joined([rule?.replace(/\btable=\d+, /, ''), note], '  # '),
  ];
}

function fateLines({ outputs = [], controller = [], dropped }: ItemOf<TraceOutput, 'alternative'>): string[] {
  const withHeaders = (text: string, headers: readonly string[] = []): string =>
    joined([text, headers.join(', ')], ', with ');
  return [
    ...outputs.map(({ port, name, headers }) =>
      withHeaders(`output:${port}${name && name !== port ? ` (${name})` : ''}`, headers),
    ),
    ...controller.map(({ headers }) => withHeaders('controller', headers)),
    ...(dropped
      ? [`dropped${dropped.table === undefined ? '' : ` in table ${dropped.table}`}: ${dropped.reason}`]
      : []),
  ];
}

function traceReport(output: TraceOutput): Report {
  const { packet, step = [], alternative = [], caveat } = output;
  const labelled = (label: string, lines: readonly string[]): string[] =>
    lines.map((line, index) => (index === 0 ? label : '').padEnd(8) + line);
  return {
    json: output,
    lines: () =>
      sections(
        [`Packet: ${packet}`],
        table(['TABLE', 'ID', 'CREATOR', 'RULE'], step.map(stepRow)),
        [...labelled('Fate:', fateLines(output)), ...alternative.flatMap((each) => labelled('or:', fateLines(each)))],
        caveatLines(caveat),
      ),
  };
}

async function traceEach(nodeIds: readonly string[], trace: (nodeId: string) => Promise<TraceOutput>): Promise<Report> {
  if (nodeIds.length === 1) return traceReport(await trace(nodeIds[0] as string));
  const node: (TraceOutput & { id: string })[] = [];
  for (const id of nodeIds) node.push({ id, ...(await trace(id)) });
  return {
    json: { node },
    lines: () => sections(...node.map((each) => [`${each.id}:`, ...traceReport(each).lines()])),
  };
}

/** A line of a file stands for the creator of its entry. The files are read once, since one may be standard input. */
async function fileTracer(
  setup: Setup,
  files: readonly string[],
  nodeIds: readonly string[],
  request: TraceRequest,
): Promise<(nodeId: string | undefined) => Promise<TraceOutput>> {
  const { document, resolved, nodes, version } = await readAlone(setup, files, {
    defaultNodes: nodeIds.length > 0 ? nodeIds : [ANY_SWITCH],
  });
  const invalid = await resolved.invalidEntries();
  if (invalid.length > 0) throw new FilesRefused(invalid, 'error');
  return (nodeId) => {
    const [node, ...others] = nodes.filter((each) => each.nodeId === (nodeId ?? each.nodeId));
    if (!node) throw new CommandError(`${files.join(', ')}: there are no rules for ${nodeId ?? 'a switch'}`);
    if (others.length > 0)
      throw new CommandError('the files are for several switches; name one before the packet', Exit.USAGE);
    const describe: EntryDescriber = (id) => {
      const path = document.positions.pathOf(node.nodeId, id);
      const at = document.positions.find(path);
      return { path, creator: at && [`${at.file.name}:${at.file.locate(at.offset).line}`] };
    };
    const pipeline = assumedPipeline(node.nodeId, entriesOf(node, version), version);
    return withEngine((engine) => tracePacket(engine, pipeline, request, describe));
  };
}

export function traceCommand(): Command {
  const command = new Command('trace')
    .usage('[options] [SWITCH] PACKET')
    .argument(
      '<PACKET...>',
      'the switch, and then the packet as ovs-ofctl writes a match; with --file the packet will do',
    )
    .addOption(new Option('--live', 'through what the switch holds').conflicts('file'))
    .option('--file <FILE>', 'through a file or a folder, without a controller; may be repeated', repeated)
    .addOption(nodeOption())
    .option(
      '--ct <STATE>',
      "the connection's state, such as est; repeat it for each ct action (default: new)",
      repeated,
    );
  withExamples(
    command,
    'trace 1 in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443',
    'trace 1 in_port=uplink,udp --live --ct est,rpl',
    'trace --file flows/ in_port=1,arp',
  );
  const setup = addSettings(command, ['plugin', 'openflow-version']);
  return remoteAction(
    command,
    async ({ restconf, progress }: Remote, words: readonly string[], options: TraceOptions) => {
      const request = { packet: words.at(-1) as string, ct: options.ct ?? [] };
      const named = words.slice(0, -1).filter((word) => nodeIdIn(word) !== undefined);
      // A shell makes several words of `--file *.flows`.
      const files = words.slice(0, -1).filter((word) => word !== named[0]);
      const nodeIds = named[0] === undefined ? (options.node ?? []) : [nodeIdIn(named[0]) as string];
      if (options.file) {
        const trace = await fileTracer(await setup(), [...options.file, ...files], nodeIds, request);
        return nodeIds.length > 0 ? traceEach(nodeIds, trace) : traceReport(await trace(undefined));
      }
      if (nodeIds.length === 0 || files.length > 0)
        throw new CommandError(
          'give a switch and then the packet as one word, as in: trace 1 in_port=1,tcp,tp_dst=80',
          Exit.USAGE,
        );
      return traceEach(nodeIds, (id) =>
        progress.during(
          'tracing',
          restconf.call('flowkeeper:trace', { ...switchRef(id), ...request, live: options.live }),
        ),
      );
    },
  );
}
