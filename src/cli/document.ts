// From a user's file to edits of config.

import { type Command, Option } from 'commander';
import type { Edit } from '../broker/edit.js';
import { applyEdit } from '../broker/edit.js';
import { messageOf } from '../common/text.js';
import { runNow } from '../common/work.js';
import { parseYaml } from '../common/yaml.js';
import { NODES, nodePath } from '../forwarding/entry.js';
import { counted } from '../model/summaries.js';
import { type Data, type DataObject, itemsIn, numberIn, objectIn } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { readJson } from '../yang/json-reader.js';
import { type DataPath, descend, parentAt, parsePath } from '../yang/path.js';
import { type DataNode, datastoreNode, type Parent, publicSchema, type Schema } from '../yang/schema.js';
import { readXml } from '../yang/xml-reader.js';
import { editsBelow } from './edits.js';
import { CommandError, Exit } from './exit.js';
import { parseSwitch, readText } from './input.js';

export interface DocumentOptions {
  readonly node?: string;
  readonly prune?: boolean;
}

const SERVICES = 'clixon-controller:services';
const IN_SWITCH = ['table', 'group', 'meter'];

export function nodeOption(): Option {
  return new Option(
    '--node <SWITCH>',
    'the switch of flows, tables, groups and meters at the top of the file',
  ).argParser(parseSwitch);
}

export function withDocumentOptions(command: Command): Command {
  return command
    .addOption(nodeOption())
    .option('--prune', 'also remove from config what the file lacks, on the switches that it names');
}

/** An empty value is an empty container. In a sequence it is JSON's spelling of a leaf of type empty. */
function yamlAsJson(text: string): string {
  return JSON.stringify(parseYaml(text) ?? {}, function (this: unknown, _, value: unknown) {
    return value instanceof Map ? Object.fromEntries(value) : (value ?? (Array.isArray(this) ? null : {}));
  });
}

function parse(schema: Schema, top: Parent, file: string, text: string): DataObject {
  const first = /\S/.exec(text)?.[0];
  if (first === '<') return runNow(readXml(schema, top, [], text));
  if (first && !/\.ya?ml$/i.test(file) && (/\.json$/i.test(file) || '{/'.includes(first)))
    return runNow(readJson(schema, top, [], text));
  let json: string;
  try {
    json = yamlAsJson(text);
  } catch (error) {
    throw new DataError('malformed-message', `bad YAML: ${messageOf(error)}`);
  }
  if (!json.startsWith('{')) throw new DataError('malformed-message', 'it must begin with a name, such as "flow:"');
  return runNow(readJson(schema, top, [], json));
}

/** Puts whatever stands at the top of a document in its place in a datastore. */
function rootOf(schema: Schema, file: string, text: string, nodeId: string | undefined): DataObject {
  const [nodes, services] = [parsePath(schema, NODES), parsePath(schema, SERVICES)];
  const node = nodePath(schema, nodeId ?? '');
  const flow = descend(descend(node, 'table', 0), 'flow');
  const places: DataPath[] = [
    ...[...schema.root.children.values()].map((child) => [{ node: child }]),
    ...[...parentAt(schema, services).children.values()].map((child) => [...services, { node: child }]),
    descend(nodes, 'node'),
    ...IN_SWITCH.map((member) => descend(node, member)),
    flow,
  ];
  const lastOf = (path: DataPath): DataNode => path.at(-1)?.node as DataNode;
  const children = new Map([datastoreNode(schema), ...places.map(lastOf)].map((child) => [child.member, child]));
  const document = parse(schema, { children }, file, text);
  if (Object.keys(document).length === 0) throw new DataError('missing-element', 'it holds no config');

  const isLoose = ['flow', ...IN_SWITCH].some((member) => document[member] !== undefined);
  if (isLoose !== (nodeId !== undefined))
    throw new CommandError(
      isLoose ? `${file} does not name its switch; give --node` : `${file} has nothing that --node applies to`,
      Exit.USAGE,
    );
  let root = objectIn(document, 'data') ?? {};
  const merge = (path: DataPath, value: Data | undefined): void => {
    if (value !== undefined) root = applyEdit(schema, root, { operation: 'merge', path, value });
  };
  for (const place of places) if (place !== flow) merge(place, document[lastOf(place).member]);
  for (const each of itemsIn(document, 'flow'))
    merge(descend(descend(node, 'table', numberIn(each, 'table_id') ?? 0), 'flow', String(each.id)), each);
  return root;
}

export interface Document {
  readonly edits: readonly Edit[];
  /** Such as `2 flows and 1 group on 1 switch`. */
  readonly contents: string;
}

function contentsOf(root: DataObject, edits: readonly Edit[]): string {
  const nodes = itemsIn(objectIn(root, NODES), 'node');
  const within = (parents: readonly DataObject[], member: string): DataObject[] =>
    parents.flatMap((parent) => itemsIn(parent, member));
  const counts = {
    flow: within(within(nodes, 'table'), 'flow'),
    group: within(nodes, 'group'),
    meter: within(nodes, 'meter'),
  };
  const rules = Object.entries(counts).flatMap(([kind, { length }]) => (length > 0 ? counted(length, kind) : []));
  const others = edits.filter(({ path }) => path[0]?.node.member !== NODES).length;
  const parts = [
    ...(nodes.length > 0
      ? [`${rules.join(', ') || 'no rules'} for ${counted(nodes.length, 'switch', 'switches')}`]
      : []),
    ...(others > 0 ? [counted(others, 'other item')] : []),
  ];
  return parts.join(', and ') || 'nothing';
}

export function inFile(file: string, error: unknown): unknown {
  if (!(error instanceof DataError)) return error;
  return new CommandError(`${file}: ${error.message}${error.path?.length ? ` (at ${error.location})` : ''}`);
}

/** JSON, XML or YAML, with a whole datastore, switches, service instances or one switch's rules at its top. */
export async function readDocument(whole: Schema, file: string, options: DocumentOptions): Promise<Document> {
  const schema = publicSchema(whole);
  const text = await readText(file);
  try {
    const root = rootOf(schema, file, text, options.node);
    const edits = [...editsBelow(schema.root, [], root, options.prune ?? false)];
    return { edits, contents: contentsOf(root, edits) };
  } catch (error) {
    throw inFile(file, error);
  }
}
