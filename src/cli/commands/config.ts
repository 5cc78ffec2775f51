import { Command, Option } from 'commander';
import { applyEdits, EntryEdit } from '../../broker/commit/edit.js';
import { runNow } from '../../common/pausable.js';
import { nameOf } from '../../fleet/network.js';
import { entryChanges } from '../../forwarding/state/changes.js';
import { type EntryId, entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn, listOf, type ModelData, objectIn } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import type { Restconf } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { versionNamed } from '../../openflow/constants.js';
import { parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { writeJson } from '../../yang/encoding/json-writer.js';
import { writeXml } from '../../yang/encoding/xml-writer.js';
import type { Schema } from '../../yang/schema.js';
import { configLines } from '../files/line-writer.js';
import { exportForOpenDaylight } from '../files/opendaylight/export.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { dataAt, schemaOf } from '../support/config.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, sections, show } from '../support/output.js';
import { readOwners } from '../support/owned-entries.js';
import { ownerOption } from '../support/owners.js';
import { portsOn } from '../support/present.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { askEach, switchesArgument } from '../support/switches.js';

const FORMATS = ['ofctl', 'yaml', 'json', 'xml', 'opendaylight'] as const;

async function nodesIn(restconf: Restconf, schema: Schema, named: readonly string[]): Promise<ModelData[]> {
  if (named.length === 0)
    return itemsIn(objectIn(await dataAt(restconf, schema, parsePath(schema, NODES)), NODES), 'node');
  const nodes: ModelData[] = [];
  for (const nodeId of named) {
    const [node] = itemsIn(await dataAt(restconf, schema, nodePath(schema, nodeId)), 'node');
    if (!node) throw new CommandError(`${nodeId} has no config`);
    nodes.push(node);
  }
  return nodes;
}

/** Returns the switch's config with only the owner's entries, or nothing if the owner has none there. */
function ownersPart(schema: Schema, node: ModelData, isOwn: (id: EntryId) => boolean): ModelData[] {
  const nodeId = String(node.id);
  const path = nodePath(schema, nodeId);
  const edits = entryChanges({ nodeId, before: undefined, after: node }).flatMap(({ id, after }) =>
    after && isOwn(id) ? new EntryEdit('replace', entryPath(path, id), after) : [],
  );
  return edits.length > 0 ? [valueAt(runNow(applyEdits(schema, {}, edits)), path) as ModelData] : [];
}

/**
 * Indents XML by pattern. That is safe because the XML writer puts no white space between elements and escapes every
 * `<` in a value.
 */
function indented(xml: string): string[] {
  let depth = 0;
  return xml.split(/(?<=>)(?=<[^/])|(?<=<\/[^>]*>|\/>)(?=<\/)/).map((line) => {
    if (line.startsWith('</')) depth--;
    const text = '  '.repeat(depth) + line;
    if (!line.includes('</') && !line.endsWith('/>')) depth++;
    return text;
  });
}

/** Prints the entries that OpenDaylight can take, even if the command then fails because of the others. */
async function forOpenDaylight(remote: Remote, schema: Schema, nodes: readonly ModelData[]): Promise<Report> {
  const nodeIds = nodes.map(({ id }) => String(id));
  const answers = await askEach(remote, 'reading', nodeIds, async (nodeId) => ({
    ports: await portsOn(remote.restconf, schema, nodeId),
  }));
  const switches = answers.map(({ id, ports }, index) => ({ nodeId: id, node: nodes[index], ports }));
  const { json, leftOut } = exportForOpenDaylight(schema, switches);
  const report = { json, lines: () => JSON.stringify(json, undefined, 2).split('\n') };
  if (leftOut.length === 0) return report;
  await show(report);
  throw new CommandError(
    `the output lacks ${counted(leftOut.length, 'item')} that OpenDaylight cannot take`,
    Exit.FAILED,
    leftOut,
  );
}

async function config(
  remote: Remote,
  named: readonly string[],
  { format, owner }: { format: (typeof FORMATS)[number]; owner?: string },
): Promise<Report> {
  const { restconf, progress } = remote;
  const schema = await schemaOf(restconf);
  const all = await progress.during('reading', nodesIn(restconf, schema, remote.bridge ? [] : named));
  const ownerOf = format === 'ofctl' || owner !== undefined ? await readOwners(restconf, schema) : () => undefined;
  const nodes =
    owner === undefined
      ? all
      : all.flatMap((node) => ownersPart(schema, node, (id) => ownerOf(String(node.id), id) === owner));
  if (format === 'opendaylight') return forOpenDaylight(remote, schema, nodes);
  const document = { [NODES]: { node: listOf('id', nodes) } };
  const json: unknown = JSON.parse(String(writeJson(schema.root, document)));
  const report = (lines: readonly string[]): Report => ({ json, lines: () => lines });
  if (format === 'json') return report(JSON.stringify(json, undefined, 2).split('\n'));
  if (format === 'xml') return report(indented(String(writeXml(schema, schema.root, document))));
  if (format === 'yaml') {
    const { stringify } = await import('yaml');
    return report(stringify(json, { lineWidth: 0, blockQuote: false }).trimEnd().split('\n'));
  }
  const { node: summaries = [] } = await restconf.overview();
  const versions = new Map(summaries.map((each) => [each.id, each['openflow-version']]));
  const linesOf = (node: ModelData): string[] =>
    configLines(
      { nodeId: String(node.id), node, version: versionNamed(versions.get(String(node.id)) ?? '1.3') },
      nameOf(remote.network, String(node.id)),
      (id) => (owner === undefined ? ownerOf(String(node.id), id) : undefined),
    );
  return report(sections(...nodes.map(linesOf)));
}

export function configCommand(): Command {
  const command = new Command('config')
    .addArgument(switchesArgument('the switches (default: all)'))
    .addOption(
      new Option('--format <FORMAT>', 'the output format; ofctl leaves out the ids of flows')
        .choices(FORMATS)
        .default('ofctl'),
    )
    .addOption(ownerOption('print only the entries of this owner'));
  withExamples(command, 'config 1 > br0.flows', 'config --bridge br0', 'config --format yaml > network.yaml');
  return remoteAction(withBridgeOption(command), config);
}
