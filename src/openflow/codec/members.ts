// Names the member that an encoder has failed at. Layouts only note the way there, so that encoding pays nothing for it.

import { CodecError } from './bytes.js';

interface FailedMember {
  /** Such as `.actions[0].port`. */
  readonly path: string;
  readonly isMissing: boolean;
}

const failedMembers: WeakMap<object, FailedMember> = new WeakMap();

/** Notes that an error was thrown within a member or a list's item, and returns the error. */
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

/** Runs an encoder on an application's value, which may be of any shape. `root` is the name of that value. */
export function namingMembers<Result>(root: string, encode: () => Result): Result {
  try {
    return encode();
  } catch (error) {
    const failed = error instanceof Error && failedMembers.get(error);
    if (!failed) throw error;
    throw new CodecError(`${root}${failed.path}${failed.isMissing ? ' is missing' : `: ${error.message}`}`);
  }
}
