// Reading a running controller's config, and sending it edits.

import type { Edit } from '../../broker/commit/edit.js';
import { runNow } from '../../common/pausable.js';
import { CompileContext } from '../../forwarding/mapping/compile/context.js';
import { parsePort } from '../../forwarding/mapping/compile/port.js';
import { SwitchPorts } from '../../forwarding/mapping/compile/switch-ports.js';
import type { SwitchFacts } from '../../forwarding/state/entry.js';
import { type EntryId, entryIdAt, nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn, type ModelData } from '../../model/data.js';
import { type ContentOf, RequestError, type Restconf } from '../../model/restconf.js';
import { versionNamed } from '../../openflow/constants.js';
import type { YangSource } from '../../yang/compiler/files.js';
import { REPLACEABLE } from '../../yang/compiler/replaced-modules.js';
import { type DataPath, descend, formatPath, type PathStep, parentAt, parsePath } from '../../yang/data/path.js';
import { documentOf } from '../../yang/data/tree.js';
import { readJson } from '../../yang/encoding/json-reader.js';
import { writeJson } from '../../yang/encoding/json-writer.js';
import { LIBRARY } from '../../yang/library.js';
import { loadSchema, schemaWith } from '../../yang/load.js';
import { only, type Schema } from '../../yang/schema.js';

export interface PresentSwitch extends SwitchFacts {
  readonly nodeId: string;
  /** Its config so far. */
  readonly node: ModelData | undefined;
  /** All of that is installed or staged. */
  readonly isSettled?: boolean;
  /** Those of its entries that have a warning. */
  readonly warned?: ReadonlySet<EntryId>;
}

/** Ours, and the modules of its plugins. */
export async function schemaOf(restconf: Restconf): Promise<Schema> {
  const { module = [] } = await restconf.send<ContentOf<typeof LIBRARY>>('GET', `/rests/data/${LIBRARY}`);
  const shipped = loadSchema();
  const isOurs = (other: (typeof module)[number]): boolean => {
    const ours = shipped.modules.get(other.name);
    return ours !== undefined && (!REPLACEABLE.includes(ours.name) || ours.revision === other.revision);
  };
  const sourcesOf = (conformance: string): Promise<(YangSource & { name: string })[]> =>
    Promise.all(
      module
        .filter((each) => each['conformance-type'] === conformance && (conformance === 'import' || !isOurs(each)))
        .flatMap((each) => [each, ...(each.submodule ?? [])])
        .flatMap(({ name, schema }) => (schema ? [{ name, file: schema.slice(schema.lastIndexOf('/') + 1) }] : []))
        .map(async ({ name, file }) => ({
          name,
          file: `${file}.yang`,
          text: await restconf.text({ method: 'GET', path: `/rests/modules/${file}` }),
        })),
    );
  const implemented = await sourcesOf('implement');
  if (implemented.length === 0) return shipped;
  const imported = await sourcesOf('import');
  return schemaWith(implemented, (wanted) => imported.filter(({ name }) => name === wanted));
}

/** A document with the path's last node at its top, or an empty one. */
export async function dataAt(
  restconf: Restconf,
  schema: Schema,
  path: DataPath,
  content: 'config' | 'nonconfig' = 'config',
): Promise<ModelData> {
  const above = path.slice(0, -1);
  try {
    const text = await restconf.text({ method: 'GET', path: `/rests/data${formatPath(path)}?content=${content}` });
    return runNow(readJson(schema, parentAt(schema, above), above, text));
  } catch (error) {
    if (error instanceof RequestError && error.isAbsence) return {};
    throw error;
  }
}

/** None for a switch that is not connected. */
export async function connectorsOf(restconf: Restconf, schema: Schema, nodeId: string): Promise<ModelData[]> {
  const path = descend(nodePath(schema, nodeId), 'node-connector');
  return itemsIn(await dataAt(restconf, schema, path, 'nonconfig'), 'node-connector');
}

export async function portsOn(restconf: Restconf, schema: Schema, nodeId: string): Promise<SwitchPorts | undefined> {
  const ports = (await connectorsOf(restconf, schema, nodeId)).map((each) => ({
    port: parsePort(String(each['port-number']), new CompileContext()),
    name: String(each.name),
  }));
  return ports.length > 0 ? new SwitchPorts(ports) : undefined;
}

async function warnedOn(restconf: Restconf, schema: Schema, nodeId: string): Promise<Set<EntryId>> {
  const path = descend(descend(parsePath(schema, 'flowkeeper:status'), 'node', nodeId), 'warning');
  const warnings = itemsIn(await dataAt(restconf, schema, path, 'nonconfig'), 'warning');
  return new Set(warnings.flatMap((each) => entryIdAt(parsePath(schema, String(each.path))) ?? []));
}

export async function presentOn(restconf: Restconf, schema: Schema, nodeId: string): Promise<PresentSwitch> {
  const [config, overview, ports] = await Promise.all([
    dataAt(restconf, schema, nodePath(schema, nodeId)),
    restconf.overview(),
    portsOn(restconf, schema, nodeId),
  ]);
  const {
    'openflow-version': version = '1.3',
    counts = {},
    phase,
    warnings,
  } = overview.node?.find(({ id }) => id === nodeId) ?? {};
  const isInPlace = Object.entries(counts).every(
    ([state, count]) => !count || state === 'installed' || state === 'staged',
  );
  const isSettled = (phase === 'live' || phase === 'staging') && isInPlace;
  const warned = isSettled && warnings ? await warnedOn(restconf, schema, nodeId) : undefined;
  return { nodeId, node: itemsIn(config, 'node')[0], version: versionNamed(version), ports, isSettled, warned };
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
export function submit<T extends object>(
  restconf: Restconf,
  edits: readonly Edit[],
  query: Readonly<Record<string, string>>,
): Promise<T> {
  const body = { type: 'application/yang-patch+json', text: yangPatchOf(edits) };
  return restconf.content({ method: 'PATCH', path: `/rests/data?${new URLSearchParams(query)}`, body });
}
