import { Commit } from '../broker/commit/commit.js';
import { Draft } from '../broker/commit/draft.js';
import type { Scope } from '../broker/scope.js';
import type { Data, DataObject } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { boundedPacer, runBounded } from '../yang/heap.js';
import type { ServiceHandler, ServiceJob } from './handlers.js';
import type { Products } from './outcome.js';

/**
 * Writes all the entries of one service instance into `actions`, which starts empty. It refuses by throwing a
 * `DataError`.
 */
export type Generate<T> = (instance: T, actions: Draft, proposal: Commit) => unknown;

/** @internal Wraps a plugin's function as the handler of one service. */
export function inProcessHandler(scope: Scope, service: string, generate: Generate<Data>): ServiceHandler {
  return {
    name: scope.name,
    services: [service],
    async generate({ instances, proposal }: ServiceJob, signal: AbortSignal): Promise<Products> {
      const products = new Map<string, DataObject>();
      const visible = new Commit(scope.schema, proposal.before, proposal.after);
      const pause = boundedPacer();
      for (const { tag, path } of instances) {
        signal.throwIfAborted();
        const instance = proposal.get(path);
        if (instance === undefined) continue;
        try {
          const actions = new Draft(scope, {});
          await generate(instance, actions, visible);
          products.set(tag, await runBounded(actions.seal()));
        } catch (error) {
          const [first] = scope.refusals('a service handler', error) as [DataError];
          throw new DataError(first.tag, `${tag}: ${first.message}`, first.path ?? path, first.appTag);
        }
        await pause();
      }
      return products;
    },
  };
}
