// Reads JSON, XML and YAML files. Their top level may be a datastore, switches, service instances or one switch's
// rules.

import { applyEdits, type Edit, EntryEdit } from '../../broker/commit/edit.js';
import { runNow, runPaced } from '../../common/pausable.js';
import { tableIn } from '../../forwarding/lines/read.js';
import { textOf } from '../../forwarding/state/changes.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import { listIn, objectIn } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { SERVICES } from '../../services/catalogue.js';
import type { DataObject } from '../../yang/data/data.js';
import type { ListItem } from '../../yang/data/keyed-list.js';
import { leafOfItem } from '../../yang/data/packed.js';
import { type DataPath, descend, parentAt, parsePath } from '../../yang/data/path.js';
import type { ReadLog } from '../../yang/encoding/builder.js';
import { readJson } from '../../yang/encoding/json-reader.js';
import { readXml } from '../../yang/encoding/xml-reader.js';
import { DataError, MalformedDocument } from '../../yang/errors.js';
import { type DataNode, datastoreNode, type Parent, type Schema } from '../../yang/schema.js';
import type { Diagnostic, SourceFile } from './diagnostics.js';
import type { FileKind } from './sources.js';

const IN_SWITCH = ['table', 'group', 'meter', 'tunnel-option'];

export interface FileTree {
  /** Everything that could be read, at its path in a datastore. */
  readonly root: DataObject;
  /** Whether some of the content names no switch. */
  readonly isLoose: boolean;
  readonly file: SourceFile;
  /** Where each flow, group, meter and tunnel option begins. */
  readonly offsets: ReadonlyMap<ListItem, number>;
}

const lastOf = (path: DataPath): DataNode => path.at(-1)?.node as DataNode;

/** The datastore paths of everything that may be at the top of a file, except flows. */
function topPaths(schema: Schema, node: DataPath): DataPath[] {
  const services = parsePath(schema, SERVICES);
  return [
    ...[...schema.root.children.values()].map((child) => [{ node: child }]),
    ...[...parentAt(schema, services).children.values()].map((child) => [...services, { node: child }]),
    descend(parsePath(schema, NODES), 'node'),
    ...IN_SWITCH.map((member) => descend(node, member)),
  ];
}

function rootOf(schema: Schema, document: DataObject, node: DataPath): DataObject {
  const edits = topPaths(schema, node).flatMap((path): Edit | [] => {
    const value = document[lastOf(path).member];
    return value === undefined ? [] : { operation: 'merge', path, value };
  });
  for (const flow of listIn(document, 'flow')?.items() ?? []) {
    const table = Number(leafOfItem(flow, 'table_id') ?? tableIn(textOf(flow) ?? ''));
    const path = descend(descend(node, 'table', table), 'flow', String(leafOfItem(flow, 'id')));
    edits.push(new EntryEdit('merge', path, flow));
  }
  return runNow(applyEdits(schema, objectIn(document, 'data') ?? {}, edits));
}

/** Returns one tree for each document in the file. Invalid parts are left out and reported in `diagnostics`. */
export async function readTrees(
  schema: Schema,
  file: SourceFile,
  kind: FileKind,
  nodeId: string | undefined,
  diagnostics: Diagnostic[],
): Promise<FileTree[]> {
  const node = nodePath(schema, nodeId ?? '');
  const tops = [...topPaths(schema, node), descend(descend(node, 'table', 0), 'flow')].map(lastOf);
  const top: Parent = { children: new Map([datastoreNode(schema), ...tops].map((child) => [child.member, child])) };
  const trees: FileTree[] = [];
  const report = (severity: Diagnostic['severity'], message: string, offset: number): void =>
    void diagnostics.push({ severity, message, at: { file, offset } });

  async function read(text: string, sourceOffset: (offset: number) => number = (offset) => offset): Promise<void> {
    const offsets = new Map<ListItem, number>();
    const log: ReadLog = {
      report: (severity, message, offset) => report(severity, message, sourceOffset(offset)),
      noteEntry: (entry, offset) => offsets.set(entry, sourceOffset(offset)),
    };
    try {
      const document = await runPaced(
        kind === 'xml' ? readXml(schema, top, [], text, { log }) : readJson(schema, top, [], text, { log }),
      );
      const isLoose = ['flow', ...IN_SWITCH].some((member) => document[member] !== undefined);
      trees.push({ root: rootOf(schema, document, node), isLoose, file, offsets });
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      if (error instanceof MalformedDocument) log.report('error', error.problem, error.offset);
      else log.report('error', error.message, 0);
    }
  }

  const before = diagnostics.length;
  if (kind !== 'yaml') await read(file.text);
  if (kind === 'xml' || trees.length > 0) return trees;
  // The YAML library is slow to load. YAML can start like JSON, so it is also tried when JSON fails.
  const { readYaml, YamlAsJson } = await import('./yaml.js');
  const documents = readYaml(file.text, (name) => tops.find((each) => each.name === name)?.kind);
  const isYaml =
    kind === 'yaml' || (!/\.json$/i.test(file.name) && documents.every((each) => each instanceof YamlAsJson));
  if (!isYaml) return trees;
  diagnostics.length = before;
  for (const each of documents) {
    if (each instanceof YamlAsJson) await read(each.text, each.sourceOffset);
    else report('error', each.problem, each.offset);
  }
  return trees;
}
