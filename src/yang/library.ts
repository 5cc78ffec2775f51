import { createHash } from 'node:crypto';
import { IETF_MODULES } from './compiler/ietf-types.js';
import type { DataObject } from './data/data.js';
import { KeyedList } from './data/keyed-list.js';
import type { Module, Schema, Submodule } from './schema.js';

export const LIBRARY = 'ietf-yang-library:modules-state';

export const LIBRARY_VERSION = '2016-06-21';

const TYPE_MODULES: readonly Module[] = IETF_MODULES.map((name) => ({
  name,
  revision: '2013-07-15',
  namespace: `urn:ietf:params:xml:ns:yang:${name}`,
}));

/** Without a base URL, the modules' texts are not offered. */
export function libraryData(schema: Schema, baseUrl?: string): DataObject {
  const modules = [...schema.modules.values(), ...TYPE_MODULES];
  const identify = ({ name, revision = '', source }: Submodule): DataObject => ({
    name,
    revision,
    schema: source && baseUrl && `${baseUrl}/rests/modules/${name}`,
  });
  const entries = modules.map((module) => ({
    ...identify(module),
    namespace: module.namespace,
    'conformance-type': TYPE_MODULES.includes(module) ? 'import' : 'implement',
    feature: module.features?.length ? module.features : undefined,
    submodule: module.submodules?.length
      ? KeyedList.of(['name', 'revision'], module.submodules.map(identify))
      : undefined,
  }));
  const id = createHash('sha256').update(JSON.stringify(modules)).digest('hex').slice(0, 16);
  return { 'module-set-id': id, module: KeyedList.of(['name', 'revision'], entries) };
}
