import { pino } from 'pino';
import { Broker, openBroker } from '../../src/broker/api/broker.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { ManualClock } from '../support/manual-clock.js';
import { schemaOf } from '../yang/support.js';

export const schema = schemaOf(`
  leaf a { type uint8; }
  leaf-list tags { type string; }
  container top {
    presence "it can be empty";
    leaf x { type uint8; } leaf y { type uint8; }
    leaf-list items { type uint8; }
    choice c { leaf left { type uint8; } container right { leaf v { type uint8; } } }
    container box { list outer { key id; leaf id { type string; } leaf v { type uint64; } list inner { key id; leaf id { type uint8; } } } }
    container strict { presence "checked"; leaf needed { type uint8; mandatory true; } }
  }
  list row { key id; leaf id { type uint8; } leaf x { type uint8; } leaf y { type uint8; } }
`);

export function memoryStorage() {
  const records = new Map<string, string>();
  const commits: unknown[][] = [];
  return {
    records,
    commits,
    async *load() {
      yield [...records].sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, value]) => ({ key, value }));
    },
    async commit(writes) {
      commits.push(writes);
      for (const { key, value } of writes) value === undefined ? records.delete(key) : records.set(key, value);
    },
    close: async () => undefined,
  };
}

/** Opens a broker as an application gets it. */
export async function open(storage = memoryStorage(), modules = schema) {
  const clock = new ManualClock();
  const logged: string[] = [];
  const log = pino({}, { write: (record) => void logged.push(JSON.parse(record).msg) });
  const { core } = await openBroker(modules, storage, { clock, log, timeoutMs: 1000 });
  const register = (name: string, role = 'provider') => new Broker(core, name, role);
  const broker = register('app');
  const { config, operational } = broker;
  const put = (path, value) => config.update((draft) => draft.put(path, value));
  const json = (datastore = config) => JSON.parse(String(writeJson(modules.root, datastore.root)));
  return { broker, config, operational, register, put, json, storage, clock, logged };
}

export const failureOf = (promise: Promise<unknown>) =>
  promise.then(
    () => undefined,
    (error) => error,
  );
