import { Command, InvalidArgumentError } from 'commander';
import type { Edit } from '../../broker/commit/edit.js';
import { parseDuration } from '../../common/duration.js';
import { runNow } from '../../common/pausable.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn } from '../../model/data.js';
import { type ContentOf, RequestError, type Restconf } from '../../model/restconf.js';
import { isEmptyPlan } from '../../model/summaries.js';
import { versionNamed } from '../../openflow/constants.js';
import { formatPath, type PathStep, parentAt } from '../../yang/data/path.js';
import { documentOf } from '../../yang/data/tree.js';
import { readJson } from '../../yang/encoding/json-reader.js';
import { writeJson } from '../../yang/encoding/json-writer.js';
import { LIBRARY } from '../../yang/library.js';
import { extendedSchema, loadSchema } from '../../yang/load.js';
import { only, type Schema } from '../../yang/schema.js';
import { type Document, type DocumentOptions, FILE_KINDS, nodeOption, readDocuments } from '../files/document.js';
import type { PresentSwitch } from '../files/line-entries.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import type { Report } from '../support/output.js';
import { type NodePlan, planReport, previewsOf } from '../support/plans.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { chosenSwitches, isConnected } from '../support/switches.js';

interface ApplyOptions extends DocumentOptions {
  readonly dryRun?: boolean;
  readonly wait?: boolean;
  readonly timeout?: string;
}

/** Ours, and the modules of its plugins. */
async function schemaOf(restconf: Restconf): Promise<Schema> {
  const { module = [] } = await restconf.send<ContentOf<typeof LIBRARY>>('GET', `/rests/data/${LIBRARY}`);
  const names = module
    .filter(({ name, schema }) => schema && !loadSchema().modules.has(name))
    .flatMap((each) => [each, ...(each.submodule ?? [])])
    .map(({ name }) => name);
  const sourceOf = async (name: string): Promise<{ file: string; text: string }> => ({
    file: `${name}.yang`,
    text: await restconf.text({ method: 'GET', path: `/rests/modules/${name}` }),
  });
  return extendedSchema(await Promise.all(names.map(sourceOf)));
}

/** A switch's config, and the version that it speaks. */
async function presentOn(restconf: Restconf, schema: Schema, nodeId: string): Promise<PresentSwitch> {
  const path = nodePath(schema, nodeId);
  const reading = restconf
    .text({ method: 'GET', path: `/rests/data${formatPath(path)}?content=config` })
    .catch((error) => {
      if (!(error instanceof RequestError && error.status === 404)) throw error;
    });
  const [text, overview] = await Promise.all([reading, restconf.overview()]);
  const above = path.slice(0, -1);
  const [node] = text ? itemsIn(runNow(readJson(schema, parentAt(schema, above), above, text)), 'node') : [];
  const version = overview.node?.find(({ id }) => id === nodeId)?.['openflow-version'] ?? '1.3';
  return { nodeId, node, version: versionNamed(version) };
}

async function documentFor(restconf: Restconf, files: readonly string[], options: DocumentOptions): Promise<Document> {
  const schema = await schemaOf(restconf);
  return readDocuments(schema, files, options, (nodeId) => presentOn(restconf, schema, nodeId));
}

function yangPatchOf(edits: readonly Edit[]): string {
  const items = edits.map((edit, index) => {
    const step = edit.path.at(-1) as PathStep;
    const value = 'value' in edit ? `,"value":${writeJson(only(step.node), documentOf(step, edit.value))}` : '';
    const target = JSON.stringify(formatPath(edit.path));
    return `{"edit-id":"${index}","operation":"${edit.operation}","target":${target}${value}}`;
  });
  return `{"ietf-yang-patch:yang-patch":{"patch-id":"apply","edit":[${items.join(',')}]}}`;
}

/** All of it is one transaction. */
function submit<T extends object>(restconf: Restconf, { edits }: Document, query: string): Promise<T> {
  const body = { type: 'application/yang-patch+json', text: yangPatchOf(edits) };
  return restconf.content({ method: 'PATCH', path: `/rests/data${query}`, body });
}

async function rehearse(
  { restconf, progress }: Remote,
  files: readonly string[],
  options: DocumentOptions,
  needsAttention: (plan: NodePlan) => boolean,
): Promise<Report> {
  const document = await documentFor(restconf, files, options);
  const planning = submit<{ node?: NodePlan[] }>(restconf, document, '?dry-run=true');
  const { node = [] } = await progress.during('planning', planning);
  return planReport(node, 'No switch would change.', needsAttention);
}

async function apply(remote: Remote, files: readonly string[], options: ApplyOptions): Promise<Report> {
  const { restconf, progress } = remote;
  const { dryRun, wait = false, timeout } = options;
  if (timeout && !wait) throw new CommandError('--timeout goes with --wait', Exit.USAGE);
  if (dryRun) return rehearse(remote, files, options, () => false);
  const document = await documentFor(restconf, files, options);
  const query = wait ? `?${new URLSearchParams({ wait: 'installed', ...(timeout && { timeout }) })}` : '';
  const pending = async (): Promise<string> => {
    const { node = [] } = await restconf.overview();
    return `${node.reduce((sum, { counts }) => sum + (counts?.pending ?? 0), 0)} pending`;
  };
  await progress.during(`writing ${document.contents}`, submit(restconf, document, query), wait ? pending : undefined);
  return {
    json: { stored: true, confirmed: wait },
    lines: () => [`Stored ${document.contents}${wait ? '; every switch has confirmed or staged it' : ''}.`],
  };
}

async function diff(remote: Remote, files: readonly string[], options: DocumentOptions): Promise<Report> {
  const differs = (plan: NodePlan): boolean => !isEmptyPlan(plan);
  if (files.length > 0) return rehearse(remote, files, options, differs);
  if (options.prune) throw new CommandError('--prune goes with a file', Exit.USAGE);
  const nodeIds = await chosenSwitches(remote, options.node ? [options.node] : [], isConnected);
  return planReport(await previewsOf(remote, nodeIds), 'No switch is connected.', differs);
}

function parseTime(text: string): string {
  if (parseDuration(text) === undefined) throw new InvalidArgumentError('It takes a time such as 500ms, 30s or 5m.');
  return text;
}

function documentCommand(name: string): Command {
  return new Command(name)
    .addOption(nodeOption())
    .option('--prune', 'also remove from config what the files lack, on the switches that they name');
}

export function applyCommand(): Command {
  const command = documentCommand('apply')
    .description('write the flows, groups, meters, tunnel options and services of files into config, all or none')
    .argument('<FILE...>', FILE_KINDS)
    .option('--dry-run', 'store nothing, and show what would be sent')
    .option('--wait', 'end only when the switches have confirmed or staged it')
    .option('--timeout <TIME>', 'how long to wait (default: 30s)', parseTime);
  withExamples(
    command,
    'apply network.yaml --wait',
    'apply br0.groups br0.flows --node 1',
    'apply flows.json --node 1 --prune --dry-run',
  );
  return remoteAction(command, apply);
}

export function diffCommand(): Command {
  const command = documentCommand('diff')
    .description('show what applying files would change, or without any how the switches differ from config')
    .argument('[FILE...]', FILE_KINDS);
  return remoteAction(withExamples(command, 'diff network.yaml', 'diff', 'diff --node 1'), diff);
}
