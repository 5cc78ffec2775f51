// The server's self-description: its capabilities, and the state and `get-schema` of RFC 6022.

import type { Broker } from '../broker/api/broker.js';
import { timeText } from '../common/clock.js';
import { quote } from '../common/text.js';
import { listOf } from '../model/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { escapeXml } from '../yang/encoding/xml-text.js';
import { LIBRARY_VERSION, libraryData } from '../yang/library.js';
import { moduleTexts, type Schema } from '../yang/schema.js';
import type { ClientSession, NetconfOperation } from './context.js';
import { ProtocolError } from './errors.js';
import { NETCONF_STREAMS } from './subscriptions.js';

const MONITORING = 'urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring';

export const BASE_1_0 = 'urn:ietf:params:netconf:base:1.0';
export const BASE_1_1 = 'urn:ietf:params:netconf:base:1.1';

const FEATURES = [
  'writable-running:1.0',
  'candidate:1.0',
  'confirmed-commit:1.0',
  'confirmed-commit:1.1',
  'validate:1.0',
  'validate:1.1',
  'rollback-on-error:1.0',
  'notification:1.0',
  'interleave:1.0',
];

export function capabilitiesOf(schema: Schema): string[] {
  const library = `yang-library:1.0?revision=${LIBRARY_VERSION}&module-set-id=${libraryData(schema)['module-set-id']}`;
  const modules = [...schema.modules.values()]
    .filter(({ importOnly }) => !importOnly)
    .map(
      ({ name, namespace, revision, features, deviations }) =>
        `${namespace}?module=${name}${revision ? `&revision=${revision}` : ''}${features?.length ? `&features=${features}` : ''}${deviations ? `&deviations=${deviations}` : ''}`,
    );
  return [
    BASE_1_0,
    BASE_1_1,
    ...[...FEATURES, library].map((name) => `urn:ietf:params:netconf:capability:${name}`),
    ...modules,
  ];
}

export const getSchema: NetconfOperation = async (request, { schema }) => {
  request.checkChildren(['identifier', 'version', 'format']);
  const name = request.required('identifier').text.trim();
  const version = request.child('version')?.text.trim();
  const format = request.child('format')?.text.trim().replace(/^.*:/, '') ?? 'yang';
  const found = moduleTexts(schema).find((each) => each.name === name && (!version || version === each.revision));
  if (!found?.source || format !== 'yang')
    throw new ProtocolError(
      'invalid-value',
      `there is no ${format} text of ${quote(version ? `${name}@${version}` : name)} here`,
    );
  return [`<data xmlns="${MONITORING}">${escapeXml(found.source)}</data>`];
};

export function publishMonitoring({ operational, schema }: Broker, sessions: ReadonlyMap<number, ClientSession>): void {
  const state = 'ietf-netconf-monitoring:netconf-state';
  const schemas = moduleTexts(schema).map(({ name, revision = '', namespace }) => ({
    identifier: name,
    version: revision,
    format: 'ietf-netconf-monitoring:yang',
    namespace,
    location: ['NETCONF'],
  }));
  const fixed = {
    capabilities: { capability: capabilitiesOf(schema) },
    schemas: { schema: KeyedList.of(['identifier', 'version', 'format'], schemas) },
  };
  operational.addRefresher(state, (view) => {
    const all = [...sessions.values()];
    const datastores = ['running', 'candidate'].map((name) => {
      const holder = all.find(({ locks }) => locks.has(name));
      return { name, locks: holder && { 'global-lock': { 'locked-by-session': holder.id } } };
    });
    const open = all.map(({ id, user, address, since }) => ({
      'session-id': id,
      transport: 'ietf-netconf-monitoring:netconf-ssh',
      username: user.name,
      'source-host': address,
      'login-time': timeText(since),
    }));
    view.put(state, {
      ...fixed,
      datastores: { datastore: listOf('name', datastores) },
      sessions: { session: listOf('session-id', open) },
    });
  });
  const streams = Object.entries(NETCONF_STREAMS).map(([name, description]) => ({
    name,
    description,
    replaySupport: false,
  }));
  operational.post((draft) => draft.put('nc-notifications:netconf', { streams: { stream: listOf('name', streams) } }));
}
