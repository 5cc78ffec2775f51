// Classifies etcd's errors. Its clients recognise them by their text, which `rpctypes` in etcd's source lists.

import { messageOf } from '../../common/text.js';
import { UnavailableError } from '../storage.js';

/** The errors that a retry on any endpoint would get again, each with advice for the operator. */
const REFUSALS = {
  'no-space': [
    /database space exceeded/,
    'compact and defragment etcd, or raise its quota, and run "etcdctl alarm disarm"',
  ],
  corrupt: [/corrupt cluster/, 'replace the member of etcd that "etcdctl alarm list" names, and disarm the alarm'],
  denied: [/permission denied/, 'the user of --etcd-user must read and write the keys under --etcd-prefix'],
  login: [/authentication failed|user name (?:is empty|not found)/, 'check --etcd-user and --etcd-password'],
  'too-large': [
    /request is too large|too many operations|message larger than max/,
    'leave --max-request-bytes and --max-txn-ops of etcd at their defaults or above',
  ],
  compacted: [/required revision has been compacted/],
  'no-lease': [/requested lease not found/],
  invalid: [/too large lease TTL|duplicate key given|key is not provided/],
} as const satisfies Record<string, readonly [RegExp, string?]>;

type RefusalKind = keyof typeof REFUSALS;

/**
 * A token expires with age, and a JWT also with any change to etcd's users or roles. Authentication can be enabled at
 * any time.
 */
const STALE_LOGIN = /revision of auth store is old|revision in header is old|invalid auth token|user name is empty/;

export const causeOf = (error: unknown): string =>
  messageOf(error)
    .replace(/^\d+ [A-Z_]+: /, '')
    .split('\n')[0] as string;

export const needsLogin = (error: unknown): boolean => STALE_LOGIN.test(messageOf(error));
export const needsNoLogin = (error: unknown): boolean => messageOf(error).includes('authentication is not enabled');

/** An error that lasts until someone changes something in etcd, so a member waits for it to end. */
export class EtcdRefusal extends UnavailableError {
  private constructor(
    readonly kind: RefusalKind,
    cause: string,
    advice: string | undefined,
  ) {
    super(`etcd refused: ${cause}${advice ? `; ${advice}` : ''}`);
  }

  /**
   * Returns undefined for a transient error: a timeout, an election, too many requests, a lost connection or a learner.
   */
  static of(error: unknown): EtcdRefusal | undefined {
    const cause = causeOf(error);
    const found = Object.entries(REFUSALS).find(([, [pattern]]) => pattern.test(cause));
    return found && new EtcdRefusal(found[0] as RefusalKind, cause, found[1][1]);
  }
}

export const isRefusal = (error: unknown, kind: RefusalKind): boolean =>
  error instanceof EtcdRefusal && error.kind === kind;
