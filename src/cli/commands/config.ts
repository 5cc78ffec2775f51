import { Command, Option } from 'commander';
import { NODES, nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn, listOf, type ModelData, objectIn } from '../../model/data.js';
import type { Restconf } from '../../model/restconf.js';
import { versionNamed } from '../../openflow/constants.js';
import { parsePath } from '../../yang/data/path.js';
import { writeJson } from '../../yang/encoding/json-writer.js';
import { writeXml } from '../../yang/encoding/xml-writer.js';
import type { Schema } from '../../yang/schema.js';
import { configLines } from '../files/line-writer.js';
import { dataAt, schemaOf } from '../support/config.js';
import { CommandError } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, sections } from '../support/output.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { switchesArgument } from '../support/switches.js';

const FORMATS = ['ofctl', 'yaml', 'json', 'xml'] as const;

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

/** The writer puts no white space between elements, and escapes every `<` in a value. */
function indented(xml: string): string[] {
  let depth = 0;
  return xml.split(/(?<=>)(?=<[^/])|(?<=<\/[^>]*>|\/>)(?=<\/)/).map((line) => {
    if (line.startsWith('</')) depth--;
    const text = '  '.repeat(depth) + line;
    if (!line.includes('</') && !line.endsWith('/>')) depth++;
    return text;
  });
}

async function config(
  { restconf, progress }: Remote,
  named: readonly string[],
  { format }: { format: (typeof FORMATS)[number] },
): Promise<Report> {
  const schema = await schemaOf(restconf);
  const nodes = await progress.during('reading', nodesIn(restconf, schema, named));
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
    configLines({ nodeId: String(node.id), node, version: versionNamed(versions.get(String(node.id)) ?? '1.3') });
  return report(sections(...nodes.map(linesOf)));
}

export function configCommand(): Command {
  const command = new Command('config')
    .description("print switches' config in a form that apply takes")
    .addArgument(switchesArgument('by default, all'))
    .addOption(new Option('--format <FORMAT>', 'lines have no ids of flows').choices(FORMATS).default('ofctl'));
  return remoteAction(withExamples(command, 'config 1 > br0.flows', 'config --format yaml > network.yaml'), config);
}
