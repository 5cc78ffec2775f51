// Reads a running controller's schema and data.

import { runNow } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import { type ContentOf, RequestError, type Restconf } from '../../model/restconf.js';
import type { YangSource } from '../../yang/compiler/files.js';
import { REPLACEABLE } from '../../yang/compiler/replaced-modules.js';
import { type DataPath, formatPath, parentAt } from '../../yang/data/path.js';
import { readJson } from '../../yang/encoding/json-reader.js';
import { LIBRARY } from '../../yang/library.js';
import { loadSchema, schemaWith } from '../../yang/load.js';
import type { Schema } from '../../yang/schema.js';

/** Returns flowkeeper's schema, extended by the modules of the controller's plugins. */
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

/** Returns a document with the path's last node at its top, or an empty document if there is no data. */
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
