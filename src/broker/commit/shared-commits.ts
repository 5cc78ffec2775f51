// A busy application asks for a transient write with every packet. Those that queue together are made as one commit, since a
// commit costs far more than one more flow in it.

import type { Draft } from './draft.js';
import type { CommitRequest } from './request.js';

const MAX_SHARING = 1000;

const mayJoin = (first: CommitRequest, next: CommitRequest): boolean =>
  next.mayShareCommit === true &&
  next.note?.isTransient === true &&
  next.scope === first.scope &&
  next.note.isUrgent === first.note?.isUrgent &&
  next.note.isExpiry === first.note?.isExpiry;

/** How many of the requests from an index on can be one commit. It is at least one. */
export function countSharing(queue: readonly { readonly request: CommitRequest }[], from: number, end: number): number {
  const { request: first } = queue[from] as (typeof queue)[number];
  let count = 0;
  while (from + count < end && count < MAX_SHARING && mayJoin(first, queue[from + count]?.request as CommitRequest))
    count++;
  return Math.max(count, 1);
}

export function sharedRequest(requests: readonly CommitRequest[]): CommitRequest {
  return {
    ...(requests[0] as CommitRequest),
    update(draft: Draft): unknown {
      // A plan that is not synchronous is refused, with the whole that it is in.
      return requests.map(({ update }): unknown => update(draft)).find((result) => result instanceof Promise);
    },
  };
}
