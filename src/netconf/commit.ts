// The commit of the candidate, and the confirmed commit of RFC 6241 section 8.4.

import { createHash } from 'node:crypto';
import type { Draft } from '../broker/commit/draft.js';
import { MAX_DURATION_MS, parseDuration } from '../common/duration.js';
import { quote } from '../common/text.js';
import type { ModelData } from '../model/data.js';
import { checkHolder, checkInTime, pendingConfirmationIn, setDeadline, UNCONFIRMED } from '../revisions/unconfirmed.js';
import type { ClientSession, NetconfOperation } from './context.js';
import type { Element } from './elements.js';
import { ProtocolError } from './errors.js';

const DEFAULT_TIMEOUT_S = 600;

/** The token is the client's secret, so only its hash is stored. */
const holderOf = (token: string): string => `persist ${createHash('sha256').update(token).digest('hex')}`;

/**
 * Returns the holder that a request claims to be: its session, or its `persist-id`, which must match the pending
 * commit.
 */
function presentedBy(session: ClientSession, persistId: string | undefined, root: ModelData): string {
  if (persistId === undefined) return session.holder;
  if (pendingConfirmationIn(root)?.holder === holderOf(persistId)) return holderOf(persistId);
  throw new ProtocolError('invalid-value', `no confirmed commit has the persist-id ${quote(persistId)}`);
}

/** A commit also confirms a pending NETCONF commit, but not one that was made through another interface. */
export async function commitCandidate(session: ClientSession, persistId?: string): Promise<void> {
  const { backend, broker } = session;
  const confirming = (draft: Draft): void => {
    const presented = presentedBy(session, persistId, draft.root);
    const pending = pendingConfirmationIn(draft.root);
    if (pending?.holder === undefined) return;
    checkHolder(pending, presented);
    checkInTime(pending, backend.clock.now());
    draft.remove(UNCONFIRMED);
  };
  await backend.core.candidate.commit(broker.scope.caller, (plan) =>
    broker.config.update((draft) => {
      confirming(draft);
      plan(draft);
    }),
  );
}

function timeoutOf(request: Element): number {
  const text = request.child('confirm-timeout')?.text.trim() ?? String(DEFAULT_TIMEOUT_S);
  const ms = /^\d+$/.test(text) ? parseDuration(text) : undefined;
  if (ms) return ms;
  throw new ProtocolError('invalid-value', `"confirm-timeout" must be from 1 to ${MAX_DURATION_MS / 1000} seconds`);
}

export const commit: NetconfOperation = async (request, session) => {
  const { backend, broker } = session;
  const isConfirmed = request.child('confirmed') !== undefined;
  request.checkChildren(['confirmed', 'persist-id', ...(isConfirmed ? ['confirm-timeout', 'persist'] : [])]);
  const [persist, persistId] = ['persist', 'persist-id'].map((name) => request.child(name)?.text);
  if (!isConfirmed) return commitCandidate(session, persistId);
  const token = persist ?? persistId;
  const terms = {
    withinMs: timeoutOf(request),
    author: broker.scope.name,
    ...(token === undefined
      ? { holder: session.holder, member: backend.deadline.member }
      : { holder: holderOf(token) }),
  };
  const committing = backend.core.candidate.commit(broker.scope.caller, (plan) =>
    broker.config.revise(
      (draft) => {
        setDeadline(draft, backend.clock.now(), { ...terms, presented: presentedBy(session, persistId, draft.root) });
        plan(draft);
      },
      { isUnconfirmed: true },
    ),
  );
  // Record it at once, so that it is reverted even if the session ends meanwhile.
  session.confirmedCommit = committing;
  await committing;
};

export const cancelCommit: NetconfOperation = async (request, session) => {
  const { backend, broker } = session;
  request.checkChildren(['persist-id']);
  await broker.config.sync();
  const presented = presentedBy(session, request.child('persist-id')?.text, broker.config.root);
  if (!(await backend.deadline.cancel(({ holder }) => holder === presented, broker.scope.name)))
    throw new ProtocolError('operation-failed', 'this session has no confirmed commit to cancel');
};

/**
 * A confirmed commit without `persist` is reverted when its session ends. If that fails, it is retried at the deadline.
 */
export async function cancelWithSession({ backend, holder, confirmedCommit }: ClientSession): Promise<void> {
  if (!confirmedCommit) return;
  await confirmedCommit.catch(() => undefined);
  await backend.deadline.cancel((pending) => pending.holder === holder, undefined).catch(() => undefined);
}

export async function checkNoRivalCommit({ backend, broker, holder }: ClientSession): Promise<void> {
  await broker.config.sync();
  const pending = pendingConfirmationIn(broker.config.root);
  if (pending?.member === undefined || pending.holder === holder) return;
  const rival = [...backend.sessions.values()].find((other) => other.holder === pending.holder);
  const info = { 'session-id': String(rival?.id ?? 0) };
  throw new ProtocolError('lock-denied', `a commit by ${pending.author} awaits its confirmation`, info);
}
