// Merges the controller's history, revisions and notifications into one sequence of events.

import { listSome } from '../../common/text.js';
import { type Network, nameOf, switchLabel } from '../../fleet/network.js';
import type { ContentOf, HistoryEvent, NotificationContent, Restconf, Revision } from '../../model/restconf.js';
import { changeTotals, entryLabel, rolloutText } from '../../model/summaries.js';

export interface FeedEvent {
  readonly time: string;
  readonly kind: string;
  /** Absent if the event is not about a single switch. */
  readonly node?: string;
  readonly 'node-name'?: string;
  readonly text: string;
  readonly by?: string;
  readonly member?: string;
  readonly revision?: string;
  /** The switches whose config a revision has changed. */
  readonly nodes?: readonly string[];
}

type Untimed = Omit<FeedEvent, 'time'> & { readonly time?: string };
type Named = Pick<FeedEvent, 'node' | 'node-name'>;

const about = ({ node, 'node-name': name }: Named): Named => ({ node, 'node-name': name });
const named = (network: Network, node: string | undefined): Named => ({
  node,
  'node-name': node && nameOf(network, node),
});

function historyEvent(where: Named, { time = '', kind = 'error', text = '', by, member }: HistoryEvent): FeedEvent {
  return { time, kind, ...about(where), text, by, member };
}

function revisionEvent(network: Network, revision: Revision): FeedEvent {
  const { number, time = '', author, message, nodes } = revision;
  const others = nodes && nodes.length > 1 ? ` on ${listSome(nodes.map((id) => switchLabel(network, id)))}` : '';
  return {
    time,
    kind: 'revision',
    ...named(network, nodes?.length === 1 ? nodes[0] : undefined),
    text: `revision ${number}: ${changeTotals(revision)}${nodes ? others : ' outside the switches'}${message ? `: ${message}` : ''}`,
    by: author,
    revision: number,
    nodes,
  };
}

/** A port's id is its switch's id followed by its number, and a reference ends with that id. */
function portEvent(network: Network, reference: string | undefined, text: string): Untimed | undefined {
  const [, node, port] = /(openflow:\d+):(\w+)['"]\]$/.exec(reference ?? '') ?? [];
  return node === undefined ? undefined : { kind: 'port', ...named(network, node), text: `port ${port} ${text}` };
}

const TRANSLATIONS = {
  'flowkeeper:history-event': (content: NotificationContent<'flowkeeper:history-event'>) =>
    historyEvent(content, content),
  'flowkeeper:revision-added': (content: Revision, network: Network) => revisionEvent(network, content),
  'flowkeeper:entry-failed': (content: NotificationContent<'flowkeeper:entry-failed'>) => ({
    kind: 'entry-failed',
    ...about(content),
    text: `${entryLabel(content.path)} has failed: ${content.reason}`,
  }),
  'flowkeeper:alarm-changed': (content: NotificationContent<'flowkeeper:alarm-changed'>) => ({
    kind: content.active ? 'alarm' : 'alarm-ended',
    ...about(content),
    text: content.alarm ?? '',
    member: content.member,
  }),
  'flowkeeper:rollout-changed': (content: NotificationContent<'flowkeeper:rollout-changed'>) => ({
    kind: 'rollout',
    text: rolloutText(content),
  }),
  // Other window events come from the switch's history, which also says who requested them.
  'flowkeeper:window-changed': (content: NotificationContent<'flowkeeper:window-changed'>) =>
    content.event === 'reconciled'
      ? { kind: 'window-ended', ...about(content), text: 'the upgrade window has ended without a commit' }
      : undefined,
  'opendaylight-inventory:node-connector-updated': (content: PortNews, network: Network) => {
    const isDown =
      content['flow-node-inventory:state']?.['link-down'] ||
      content['flow-node-inventory:configuration']?.includes('PORT-DOWN');
    const state = `(${content['flow-node-inventory:name']}) is ${isDown ? 'down' : 'up'}`;
    return portEvent(network, content['node-connector-ref'], state);
  },
  'opendaylight-inventory:node-connector-removed': (content: PortNews, network: Network) =>
    portEvent(network, content['node-connector-ref'], 'was removed'),
} satisfies Record<string, (content: never, network: Network) => Untimed | undefined>;

/** In JSON, members that another module adds carry its name, which the generated types omit. */
interface PortNews {
  readonly 'node-connector-ref'?: string;
  readonly 'flow-node-inventory:name'?: string;
  readonly 'flow-node-inventory:configuration'?: string;
  readonly 'flow-node-inventory:state'?: { readonly 'link-down'?: boolean };
}

export const FEED_STREAM = `/rests/streams/json/NETCONF?filter=${encodeURIComponent(
  Object.keys(TRANSLATIONS)
    .map((name) => `/${name}`)
    .join('|'),
)}`;

/** Returns the event in one message of `FEED_STREAM`, if there is one to show. */
export function eventInMessage(network: Network, message: string): FeedEvent | undefined {
  const { eventTime, ...notification } = JSON.parse(message)['ietf-restconf:notification'];
  const [name, content] = Object.entries(notification)[0] as [keyof typeof TRANSLATIONS, never];
  const event: Untimed | undefined = TRANSLATIONS[name](content, network);
  return event && { time: eventTime, ...event };
}

/** Events that concern no particular switch, such as a rollout or a member's alarm, always pass the filter. */
export function concerns(nodeIds: readonly string[], { kind, node, nodes = [] }: FeedEvent): boolean {
  if (nodeIds.length === 0) return true;
  return kind === 'revision' ? nodes.some((id) => nodeIds.includes(id)) : node === undefined || nodeIds.includes(node);
}

/** Reads the stored events of the switches and the latest revisions, oldest first. */
export async function storedEvents(
  restconf: Restconf,
  network: Network,
  nodeIds: readonly string[],
  revisionLimit: number,
): Promise<FeedEvent[]> {
  const [history, { revision = [] }] = await Promise.all([
    restconf.find<ContentOf<'flowkeeper:history'>>('/rests/data/flowkeeper:history'),
    restconf.call('flowkeeper:get-revisions', {
      nodes: nodeIds.length > 0 ? nodeIds : undefined,
      limit: revisionLimit,
    }),
  ]);
  const events = [
    ...revision.map((each) => revisionEvent(network, each)).reverse(),
    ...(history?.node ?? []).flatMap(({ id, event = [] }) =>
      event.map((each) => historyEvent(named(network, id), each)),
    ),
  ];
  return events.filter((event) => concerns(nodeIds, event)).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}
