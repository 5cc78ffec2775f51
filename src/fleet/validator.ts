import type { Broker } from '../broker/api/broker.js';
import { ValidationError } from '../broker/errors.js';
import type { ModelData } from '../model/data.js';
import { descend, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { NETWORK, networkConfigIn } from './network.js';
import { networkProblems } from './problems.js';

/**
 * Refuses every commit that would leave the network invalid, whoever makes it. The validator lives as long as the
 * broker.
 */
export function validateNetwork({ core, schema, scope }: Broker): void {
  const path = parsePath(schema, NETWORK);
  const check = (root: ModelData): void => {
    const [first, ...rest] = networkProblems(networkConfigIn(root)).map(
      ({ list, key, message }) => new DataError('invalid-value', message, descend(path, list, key)),
    );
    if (first) throw new ValidationError([first, ...rest]);
  };
  core.config.handlers.add(({ before, after }) =>
    before[NETWORK] === after[NETWORK] ? undefined : { scope, what: 'the network', ask: () => check(after) },
  );
}
