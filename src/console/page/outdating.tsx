// Marks one-off answers, such as traces, as stale when config or a switch changes.

import type { VNode } from 'preact';
import type { Overview, Restconf } from '../../model/restconf.js';
import { controllerFor, type RequestKind } from './controller.js';
import { type Ask, type Asked, useAsked, useLive } from './live.js';
import { useSession } from './session.js';

export interface Outdatable<T> extends Asked<T> {
  /** What has changed since the answer was requested. */
  readonly change?: string;
}

interface Dependencies {
  /** If absent, the answer depends on all switches. */
  readonly nodeId?: string;
  /** Changes whenever the links do. */
  readonly links?: string;
}

/** Describes the latest revision after `after`, if there is one. With no `nodes`, any revision counts. */
export async function configChange(
  restconf: Restconf,
  after: string,
  nodes: readonly string[],
): Promise<string | undefined> {
  const { revision: [latest] = [] } = await restconf.call('flowkeeper:get-revisions', { after, nodes, limit: 1 });
  return latest && `Revision ${latest.number} by ${latest.author} has changed config`;
}

/** A commit, a rollout step and a reconnect change a switch's tables without making a revision. */
function stampOf({ node = [], rollout }: Overview, nodeId: string | undefined): string {
  const own = node.filter(({ id }) => id === (nodeId ?? id));
  const step = own.some(({ phase }) => phase !== 'live') && rollout?.['current-step'];
  return JSON.stringify([own.map(({ id, phase, peer, window }) => [id, phase, peer, window?.opened]), step]);
}

export function useOutdatable<T>(
  ask: Ask<T> | undefined,
  question: unknown,
  kind: RequestKind,
  { nodeId, links }: Dependencies,
): Outdatable<T> {
  const { overview, readAt } = useSession();
  const { data, ...asked } = useAsked(
    ask &&
      (async (restconf) => {
        const quick = controllerFor('quick');
        const [{ latest = '0' }, before] = await Promise.all([
          quick.call('flowkeeper:get-revisions', { limit: 0 }),
          quick.overview(),
        ]);
        return { latest, links, stamp: stampOf(before, nodeId), at: Date.now(), answer: await ask(restconf) };
      }),
    question,
    kind,
  );
  const revised = useLive(
    data && ((restconf) => configChange(restconf, data.latest, nodeId ? [nodeId] : [])),
    data?.at,
  );
  if (!data) return asked;
  const hasMoved = readAt >= data.at && stampOf(overview, nodeId) !== data.stamp;
  const change =
    (revised.isLoading ? undefined : revised.data) ??
    (hasMoved ? `${nodeId ? 'The' : 'A'} switch has changed its tables, its phase or its connection` : undefined) ??
    (links === data.links ? undefined : 'The links have changed');
  return { ...asked, data: data.answer, change };
}

interface OutdatedProps {
  readonly answer: Outdatable<unknown>;
  readonly noun: string;
  readonly verb: string;
}

export function Outdated({ answer: { change, again }, noun, verb }: OutdatedProps): VNode | null {
  if (!change) return null;
  return (
    <p class="notice outdated" role="alert">
      <span class="grow">
        <strong>This {noun} is stale.</strong> {change} since it began.
      </span>
      <button type="button" onClick={again}>
        {verb} again
      </button>
    </p>
  );
}
