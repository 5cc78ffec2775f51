import type { Broker } from '../broker/api/broker.js';
import { type DataPath, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';

/** A result or an error, in the form that is sent to another member. */
export type PeerAnswer<Result> =
  { readonly result: Result } | { readonly error: Pick<DataError, 'tag' | 'message' | 'location' | 'appTag'> };

export async function answerOf<Result>(
  { scope }: Broker,
  what: string,
  work: () => Promise<Result>,
): Promise<PeerAnswer<Result>> {
  try {
    return { result: await work() };
  } catch (thrown) {
    const { tag, message, location, appTag } = thrown instanceof DataError ? thrown : scope.fault(what, thrown);
    return { error: { tag, message, location, appTag } };
  }
}

/** Returns undefined for an error in an RPC's input, whose path is not in the data tree. */
function pathOf(schema: Schema, location: string | undefined): DataPath | undefined {
  try {
    return location === undefined ? undefined : parsePath(schema, location, { wildcards: true });
  } catch {
    return undefined;
  }
}

export function resultOf<Result>(schema: Schema, answer: PeerAnswer<Result>): Result {
  if (!('error' in answer)) return answer.result;
  const { tag, message, location, appTag } = answer.error;
  throw new DataError(tag, message, pathOf(schema, location), appTag);
}
