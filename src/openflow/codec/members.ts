// Names the member at which an encoder failed. Layouts record the path only while an error unwinds, so encoding pays
// nothing.

import { CodecError } from './bytes.js';

interface FailedMember {
  /** For example `.actions[0].port`. */
  readonly path: string;
  readonly isMissing: boolean;
}

const failedMembers: WeakMap<object, FailedMember> = new WeakMap();

/** Records that an error was thrown within a member or list item, and returns the error. */
export function atMember(error: unknown, member: string | number, value: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { path = '', isMissing = value === undefined } = failedMembers.get(error) ?? {};
  failedMembers.set(error, { path: `${typeof member === 'number' ? `[${member}]` : `.${member}`}${path}`, isMissing });
  return error;
}

export function inMember<T, Result>(member: string, value: T, write: (value: T) => Result): Result {
  try {
    return write(value);
  } catch (error) {
    throw atMember(error, member, value);
  }
}

/** Runs an encoder on an application's value, which may have any shape. `root` is the name of that value. */
export function namingMembers<Result>(root: string, encode: () => Result): Result {
  try {
    return encode();
  } catch (error) {
    const failed = error instanceof Error && failedMembers.get(error);
    if (!failed) throw error;
    throw new CodecError(`${root}${failed.path}${failed.isMissing ? ' is missing' : `: ${error.message}`}`);
  }
}
