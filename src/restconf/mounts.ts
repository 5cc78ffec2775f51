import type { Broker } from '../broker/api/broker.js';
import type { BrokerCore } from '../broker/core.js';
import { DataError } from '../yang/errors.js';
import { LIBRARY, libraryData } from '../yang/library.js';
import { publicSchema } from '../yang/schema.js';
import type { Dialect } from './dialect.js';

export const MOUNT = /\/yang-ext(?::|%3A)mount(?=\/|$)/i;

const described: WeakSet<BrokerCore> = new WeakSet();

/** Follows each `yang-ext:mount` in a URL's path, and returns the broker that the rest of the path addresses. */
export function followMounts(broker: Broker, dialect: Dialect, target: string): { broker: Broker; target: string } {
  const found = MOUNT.exec(target);
  if (!found) return { broker, target };
  const path = dialect.parsePath(publicSchema(broker.schema), target.slice(0, found.index));
  const nested = broker.mounted(path);
  if (!nested) throw new DataError('data-missing', 'nothing is mounted here', path, 'not-mounted');
  if (!described.has(nested.core)) {
    described.add(nested.core);
    nested.operational.addRefresher(LIBRARY, (view) => view.put(LIBRARY, libraryData(nested.schema)));
  }
  return followMounts(nested, dialect, target.slice(found.index + found[0].length));
}
