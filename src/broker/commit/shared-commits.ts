// A busy application makes a transient write for every packet. Those that queue together are merged into one commit,
// because a commit costs far more than one more flow in it.

import type { Draft } from './draft.js';
import type { CommitRequest } from './request.js';

const MAX_SHARING = 1000;

const mayJoin = (first: CommitRequest, next: CommitRequest): boolean =>
  next.mayShareCommit === true &&
  next.note?.isTransient === true &&
  next.scope === first.scope &&
  next.note.isUrgent === first.note?.isUrgent &&
  next.note.isExpiry === first.note?.isExpiry;

/** Returns how many requests, starting at `from`, can be merged into one commit. It is at least one. */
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
      // Pass on the promise of an async plan, so that the merged request is refused as that plan alone would be.
      return requests.map(({ update }): unknown => update(draft)).find((result) => result instanceof Promise);
    },
  };
}
