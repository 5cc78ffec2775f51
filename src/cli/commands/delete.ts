import { Command, InvalidArgumentError, Option } from 'commander';
import type { Edit } from '../../broker/commit/edit.js';
import { listSome, quote } from '../../common/text.js';
import { switchLabel } from '../../fleet/network.js';
import { CompileContext } from '../../forwarding/mapping/compile/context.js';
import { targetOf } from '../../forwarding/mapping/compile/target.js';
import { type EntryId, entryName, entryPath, nodePath, numberedId, parseId } from '../../forwarding/state/entry-id.js';
import { selectFlows } from '../../forwarding/state/selection.js';
import { counted } from '../../model/summaries.js';
import { type FlowFilter, parseFlowFilter } from '../../openflow/text/flow-filter.js';
import { TextError } from '../../openflow/text/span.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { schemaOf } from '../support/config.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { parseSwitch, wholeNumber } from '../support/input.js';
import type { Report } from '../support/output.js';
import { readOwners } from '../support/owned-entries.js';
import { ownerWarnings, withOwnerOptions } from '../support/owners.js';
import { planReport } from '../support/plans.js';
import { desiredOf, type PresentSwitch, presentOn } from '../support/present.js';
import { askAboutRemovals, asksFirst } from '../support/question.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { onlySwitch } from '../support/switches.js';
import {
  confirmationLines,
  confirmWithinOption,
  planOf,
  reportLines,
  store,
  type WriteOptions,
  withWriteOptions,
} from '../support/writes.js';

interface DeleteOptions extends WriteOptions {
  readonly id?: readonly string[];
  readonly table?: number;
  readonly cookie?: string;
  readonly match?: string;
  readonly strict?: boolean;
  readonly group?: readonly number[];
  readonly meter?: readonly number[];
  readonly all?: boolean;
}

const FLOW_SELECTORS = ['id', 'table', 'cookie', 'match'] as const;
const SELECTORS = [...FLOW_SELECTORS, 'group', 'meter'] as const;

function filterOf({ nodeId, ports }: PresentSwitch, { table, cookie, match = '' }: DeleteOptions): FlowFilter {
  const parse = (flag: string, text: string): FlowFilter => {
    try {
      return parseFlowFilter(text, new CompileContext(nodeId, ports));
    } catch (error) {
      throw error instanceof TextError ? new CommandError(`${flag}: ${error.problem}`, Exit.USAGE) : error;
    }
  };
  const filter = parse('--match', match);
  if ((table !== undefined && filter.table !== undefined) || (cookie !== undefined && filter.cookie))
    throw new CommandError('give the table and the cookie in --match or by their own flags, but not both', Exit.USAGE);
  return {
    ...filter,
    table: table ?? filter.table,
    cookie: cookie === undefined ? filter.cookie : parse('--cookie', `cookie=${cookie}`).cookie,
  };
}

/** Naming an entry that does not exist is an error, because a misspelling would leave the intended entry in place. */
function chosenEntries(present: PresentSwitch, options: DeleteOptions, isOwn: (id: EntryId) => boolean): EntryId[] {
  const { id: flowIds, group = [], meter = [], strict = false } = options;
  const target = targetOf(present.node, present.version);
  const { entries } = desiredOf(present);
  const numbered = [...group.map((id) => numberedId('group', id)), ...meter.map((id) => numberedId('meter', id))];
  const flows = FLOW_SELECTORS.some((name) => options[name] !== undefined)
    ? selectFlows(entries.values(), target, { ...filterOf(present, options), flowIds, strict })
    : [];
  const found = new Set(flows.map((id) => parseId(id).flowId));
  const absent = [
    ...numbered.filter((id) => !entries.has(id)).map(entryName),
    ...(flowIds ?? []).filter((id) => !found.has(id)).map((id) => `flow ${quote(id)}`),
  ];
  if (absent.length > 0)
    throw new CommandError(`${present.nodeId} has no such ${listSome(absent)}; nothing was deleted`);
  // Flows that are named by id are not filtered by owner, so that the controller refuses another owner's flow.
  return [...(flowIds ? flows : flows.filter(isOwn)), ...new Set(numbered)];
}

async function remove(remote: Remote, named: string | undefined, options: DeleteOptions): Promise<Report> {
  const nodeId = onlySwitch(remote, named);
  const { restconf, progress, network } = remote;
  const { all, dryRun, wait = false } = options;
  if (!all && SELECTORS.every((name) => options[name] === undefined))
    throw new CommandError(
      `say what to delete: ${SELECTORS.map((name) => `--${name}`).join(', ')} or --all`,
      Exit.USAGE,
    );
  if (options.strict && options.match === undefined) throw new CommandError('--strict needs --match', Exit.USAGE);
  const schema = await schemaOf(restconf);
  const present = await progress.during('reading', presentOn(restconf, schema, nodeId));
  if (!present.node) throw new CommandError(`${switchLabel(network, nodeId)} has no config`);
  const path = nodePath(schema, nodeId);
  const ownerOf = options.owner === undefined || options.takeOver ? undefined : await readOwners(restconf, schema);
  const isOwn = (id: EntryId): boolean => !ownerOf || ownerOf(nodeId, id) === options.owner;
  const paths = all ? [path] : chosenEntries(present, options, isOwn).map((id) => entryPath(path, id));
  const edits = paths.map((each): Edit => ({ operation: 'remove', path: each }));
  if (edits.length === 0)
    return {
      json: dryRun ? { node: [] } : { stored: false, confirmed: wait, node: [] },
      lines: () => ['No flow in config matches.'],
    };
  const warnings = (nodes: Parameters<typeof ownerWarnings>[1]): string[] =>
    ownerWarnings(network, nodes, options.owner).map((text) => `warning: ${text}`);
  if (dryRun || asksFirst(options)) {
    const { plans } = await planOf(remote, { edits }, options);
    const report = planReport(network, plans, 'No switch would change.', () => false);
    if (dryRun) return { ...report, lines: () => [...warnings(plans), ...report.lines()] };
    await askAboutRemovals(network, plans);
  }
  const { revision, node } = await store(remote, 'deleting', { edits }, options);
  const whole = options.owner === undefined ? 'the config of' : `the entries of ${options.owner} on`;
  const deleted = all ? `${whole} ${switchLabel(network, nodeId)}` : counted(edits.length, 'entry', 'entries');
  return {
    json: { stored: true, confirmed: wait, revision, node },
    lines: () => [
      ...warnings(node),
      ...reportLines(network, node),
      `Deleted ${deleted}.`,
      ...confirmationLines(options.confirmWithin),
    ],
  };
}

function repeated<T>(parse: (text: string) => T): (text: string, earlier?: readonly T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** Rejects an empty value: an unset variable in a script must not select every flow. */
function filled(text: string): string {
  if (/[^\s,]/.test(text)) return text;
  throw new InvalidArgumentError('It is empty; to delete everything give --all.');
}

export function deleteCommand(): Command {
  const number = repeated(wholeNumber(2 ** 32 - 1));
  const command = new Command('delete')
    .argument('[SWITCH]', 'the switch; leave it out with --bridge', parseSwitch)
    .option('--id <ID>', 'remove flows with this id; may be repeated', repeated(String))
    .option('--table <N>', 'remove flows of this table', wholeNumber(254))
    .option('--cookie <COOKIE[/MASK]>', 'remove flows with this cookie', filled)
    .option('--match <FIELDS>', 'remove flows with this match or a narrower one, as ovs-ofctl del-flows does', filled)
    .option('--strict', 'with --match, remove only flows with exactly that match and priority')
    .option('--group <N>', 'remove this group; may be repeated', number)
    .option('--meter <N>', 'remove this meter; may be repeated', number)
    .addOption(confirmWithinOption())
    .addOption(new Option('--all', "remove the switch's whole config").conflicts([...SELECTORS]));
  withExamples(
    withWriteOptions(withOwnerOptions(command)),
    'delete 1 --id web --wait',
    "delete 1 --table 2 --match 'ip,nw_dst=10.0.0.0/8' --dry-run",
    'delete 1 --cookie 0x100/0xf00',
    'delete 1 --all',
  );
  return remoteAction(withBridgeOption(command), remove);
}
