import { createHash } from 'node:crypto';
import { IETF_MODULES } from './compiler/ietf-types.js';
import type { DataObject } from './data/data.js';
import { KeyedList } from './data/keyed-list.js';
import { allRevisions, type Module, type Schema, type Submodule, sourceOf } from './schema.js';

export const LIBRARY = 'ietf-yang-library:modules-state';

export const LIBRARY_VERSION = '2016-06-21';

/** Without a base URL, the modules' texts are not offered. */
export function libraryData(schema: Schema, baseUrl?: string): DataObject {
  const typeModules = IETF_MODULES.map((name) => ({
    name,
    revision: schema.typesRevision,
    namespace: `urn:ietf:params:xml:ns:yang:${name}`,
    importOnly: true,
  }));
  const modules: Module[] = [...allRevisions(schema), ...typeModules];
  const identify = ({ name, revision = '', source }: Submodule): DataObject => ({
    name,
    revision,
    schema:
      source && baseUrl && `${baseUrl}/rests/modules/${name}${sourceOf(schema, name) === source ? '' : `@${revision}`}`,
  });
  const listOf = (entries: readonly DataObject[] = []): KeyedList | undefined =>
    entries.length > 0 ? KeyedList.of(['name', 'revision'], entries) : undefined;
  const entries = modules.map((module) => ({
    ...identify(module),
    namespace: module.namespace,
    'conformance-type': module.importOnly ? 'import' : 'implement',
    feature: module.features?.length ? module.features : undefined,
    deviation: listOf(module.deviations?.map((name) => ({ name, revision: schema.modules.get(name)?.revision ?? '' }))),
    submodule: listOf(module.submodules?.map(identify)),
  }));
  const id = createHash('sha256').update(JSON.stringify(modules)).digest('hex').slice(0, 16);
  return { 'module-set-id': id, module: listOf(entries) };
}
