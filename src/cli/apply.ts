import { Command, InvalidArgumentError } from 'commander';
import type { Edit } from '../broker/edit.js';
import { parseDuration } from '../common/duration.js';
import type { ContentOf, Restconf } from '../model/restconf.js';
import { isEmptyPlan } from '../model/summaries.js';
import { writeJson } from '../yang/json-writer.js';
import { LIBRARY } from '../yang/library.js';
import { extendedSchema, loadSchema } from '../yang/load.js';
import { formatPath, type PathStep } from '../yang/path.js';
import { only, type Schema } from '../yang/schema.js';
import { documentOf } from '../yang/tree.js';
import { type Document, type DocumentOptions, readDocument, withDocumentOptions } from './document.js';
import { CommandError, Exit } from './exit.js';
import { withExamples } from './help.js';
import type { Report } from './output.js';
import { type NodePlan, planReport, previewsOf } from './plans.js';
import { type Remote, remoteAction } from './remote.js';
import { chosenSwitches, isConnected } from './switches.js';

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
  file: string,
  options: DocumentOptions,
  needsAttention: (plan: NodePlan) => boolean,
): Promise<Report> {
  const document = await readDocument(await schemaOf(restconf), file, options);
  const planning = submit<{ node?: NodePlan[] }>(restconf, document, '?dry-run=true');
  const { node = [] } = await progress.during('planning', planning);
  return planReport(node, 'No switch would change.', needsAttention);
}

async function apply(remote: Remote, file: string, options: ApplyOptions): Promise<Report> {
  const { restconf, progress } = remote;
  const { dryRun, wait = false, timeout } = options;
  if (timeout && !wait) throw new CommandError('--timeout goes with --wait', Exit.USAGE);
  if (dryRun) return rehearse(remote, file, options, () => false);
  const document = await readDocument(await schemaOf(restconf), file, options);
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

async function diff(remote: Remote, file: string | undefined, options: DocumentOptions): Promise<Report> {
  const differs = (plan: NodePlan): boolean => !isEmptyPlan(plan);
  if (file !== undefined) return rehearse(remote, file, options, differs);
  if (options.prune) throw new CommandError('--prune goes with a file', Exit.USAGE);
  const nodeIds = await chosenSwitches(remote, options.node ? [options.node] : [], isConnected);
  return planReport(await previewsOf(remote, nodeIds), 'No switch is connected.', differs);
}

function parseTime(text: string): string {
  if (parseDuration(text) === undefined) throw new InvalidArgumentError('It takes a time such as 500ms, 30s or 5m.');
  return text;
}

export function applyCommand(): Command {
  const command = withDocumentOptions(new Command('apply'))
    .description('write the flows, groups, meters and services of a file into config, all or none')
    .argument('<FILE>', 'JSON, XML or YAML; - is standard input')
    .option('--dry-run', 'store nothing, and show what would be sent')
    .option('--wait', 'end only when the switches have confirmed or staged it')
    .option('--timeout <TIME>', 'how long to wait (default: 30s)', parseTime);
  return remoteAction(
    withExamples(command, 'apply network.yaml --wait', 'apply flows.json --node 1 --prune --dry-run'),
    apply,
  );
}

export function diffCommand(): Command {
  const command = withDocumentOptions(new Command('diff'))
    .description('show what applying a file would change, or without one how the switches differ from config')
    .argument('[FILE]', 'JSON, XML or YAML; - is standard input');
  return remoteAction(withExamples(command, 'diff network.yaml', 'diff', 'diff --node 1'), diff);
}
