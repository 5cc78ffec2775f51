// From a user's files to edits of config.

import { Option } from 'commander';
import { applyEdit, type Edit } from '../../broker/commit/edit.js';
import { runNow } from '../../common/pausable.js';
import { listSome, messageOf } from '../../common/text.js';
import { parseYaml } from '../../common/yaml.js';
import { entryPath, NODES, nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn, type MemberName, numberIn, objectIn } from '../../model/data.js';
import { counted } from '../../model/summaries.js';
import { SERVICES } from '../../services/catalogue.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import { type DataPath, descend, parentAt, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { readJson } from '../../yang/encoding/json-reader.js';
import { readXml } from '../../yang/encoding/xml-reader.js';
import { DataError } from '../../yang/errors.js';
import { type DataNode, datastoreNode, type Parent, publicSchema, type Schema } from '../../yang/schema.js';
import { CommandError, Exit } from '../support/exit.js';
import { parseSwitch, readText } from '../support/input.js';
import { editsBelow } from './edits.js';
import { entriesFor, type PresentSwitch } from './line-entries.js';
import { isLines, type Line, readLines } from './lines.js';

export interface DocumentOptions {
  readonly node?: string;
  readonly prune?: boolean;
}

const IN_SWITCH = ['table', 'group', 'meter', 'tunnel-option'];
const SHOWN_FAULTS = 20;

export const FILE_KINDS = 'lines as ovs-ofctl takes them, JSON, XML or YAML; - is standard input';

export function nodeOption(): Option {
  return new Option(
    '--node <SWITCH>',
    'the switch of lines, and of flows, tables, groups and meters at the top of a file',
  ).argParser(parseSwitch);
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

const needsNode = (file: string): CommandError =>
  new CommandError(`${file} does not name its switch; give --node`, Exit.USAGE);

/** Only the part before the actions names the flow's own table. */
function tableOf(flow: DataObject): number {
  const [start = ''] = String(flow.text ?? '').split(/\bactions?\s*=/, 1);
  return numberIn(flow, 'table_id') ?? Number(/\btable=(\d+)/.exec(start)?.[1] ?? 0);
}

/** Whatever stands at the top of a document, in its place in a datastore. It `isLoose` if some of that names no switch. */
function rootOf(
  schema: Schema,
  file: string,
  text: string,
  nodeId: string | undefined,
): { root: DataObject; isLoose: boolean } {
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
  const isLoose = ['flow', ...IN_SWITCH].some((member) => document[member] !== undefined);
  if (isLoose && nodeId === undefined) throw needsNode(file);
  let root = objectIn(document, 'data') ?? {};
  const merge = (path: DataPath, value: Data | undefined): void => {
    if (value !== undefined) root = applyEdit(schema, root, { operation: 'merge', path, value });
  };
  for (const place of places) if (place !== flow) merge(place, document[lastOf(place).member]);
  for (const each of itemsIn(document, 'flow'))
    merge(descend(descend(node, 'table', tableOf(each)), 'flow', String(each.id)), each);
  return { root, isLoose };
}

export interface Document {
  readonly edits: readonly Edit[];
  /** Such as `2 flows and 1 group on 1 switch`. */
  readonly contents: string;
}

function contentsOf(root: DataObject, edits: readonly Edit[]): string {
  const nodes = itemsIn(objectIn(root, NODES), 'node');
  const within = (parents: readonly DataObject[], member: MemberName): DataObject[] =>
    parents.flatMap((parent) => itemsIn(parent, member));
  const counts = {
    flow: within(within(nodes, 'table'), 'flow'),
    group: within(nodes, 'group'),
    meter: within(nodes, 'meter'),
    'tunnel option': within(nodes, 'tunnel-option'),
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

/** An entry that two files have is the later one's, and no mixture of the two. */
function combined(schema: Schema, earlier: DataObject, root: DataObject): DataObject {
  if (Object.keys(earlier).length === 0) return root;
  return [...editsBelow(schema.root, [], root, false)].reduce((sum, edit) => applyEdit(schema, sum, edit), earlier);
}

/**
 * Each file has lines, or else JSON, XML or YAML with a whole datastore, switches, service instances or one switch's
 * rules at its top. `presentOf` is asked only when there are lines.
 */
export async function readDocuments(
  whole: Schema,
  files: readonly string[],
  { node: nodeId, prune = false }: DocumentOptions,
  presentOf: (nodeId: string) => Promise<PresentSwitch>,
): Promise<Document> {
  const schema = publicSchema(whole);
  const faults: string[] = [];
  const linesByFile: Line[][] = [];
  let root: DataObject = {};
  let usesNode = false;
  for (const file of files) {
    const text = await readText(file);
    if (isLines(text)) {
      if (nodeId === undefined) throw needsNode(file);
      linesByFile.push(readLines(file, text, faults));
      usesNode = true;
      continue;
    }
    try {
      const document = rootOf(schema, file, text, nodeId);
      root = combined(schema, root, document.root);
      usesNode ||= document.isLoose;
    } catch (error) {
      throw inFile(file, error);
    }
  }
  const names = files.join(', ');
  const lines = linesByFile.flat();
  if (nodeId !== undefined && lines.length > 0) {
    const node = nodePath(schema, nodeId);
    const present = await presentOf(nodeId);
    const stored = present.node && applyEdit(schema, {}, { operation: 'replace', path: node, value: present.node });
    const withDocuments = valueAt(combined(schema, stored ?? {}, root), node) as DataObject | undefined;
    for (const [id, value] of entriesFor(lines, { ...present, node: withDocuments }, prune, faults))
      root = applyEdit(schema, root, { operation: 'replace', path: entryPath(node, id), value });
  }
  if (faults.length > 0) throw new CommandError(listSome(faults, SHOWN_FAULTS));
  if (Object.keys(root).length === 0) throw new CommandError(`${names}: it holds no config`);
  if (nodeId !== undefined && !usesNode)
    throw new CommandError(`${names} has nothing that --node applies to`, Exit.USAGE);
  try {
    const edits = [...editsBelow(schema.root, [], root, prune)];
    return { edits, contents: contentsOf(root, edits) };
  } catch (error) {
    throw inFile(names, error);
  }
}
