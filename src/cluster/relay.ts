import type { Broker } from '../broker/api/broker.js';
import { CleanupStack } from '../common/cleanup.js';
import { type Clock, within } from '../common/clock.js';
import type { DataObject } from '../yang/data/data.js';
import type { Peers } from './peers.js';

/**
 * These are not relayed, because each member observes them in its own inventory or config and publishes them itself.
 */
const PUBLISHED_BY_ALL: readonly string[] = [
  'opendaylight-inventory:node-removed',
  'flowkeeper:revision-added',
  'flowkeeper:rollout-changed',
  'flowkeeper:window-changed',
];

/** A stalled member must not keep a client from subscribing to the others. */
const SUBSCRIBE_MS = 1000;

/**
 * Lets an event stream receive the notifications of other members. Only notifications that some stream wants are sent.
 */
export function relayNotifications(broker: Broker, peers: Peers, clock: Clock): void {
  const follow = peers.feed('notifications', (names: readonly string[], push: (item: [string, DataObject]) => void) => {
    const known = names.filter((name) => broker.schema.notifications.has(name) && !PUBLISHED_BY_ALL.includes(name));
    const cleanups = new CleanupStack();
    for (const name of known)
      cleanups.add(broker.notifications.subscribe(name, (content) => push([name, content])).close);
    return () => cleanups.close();
  });
  broker.core.relay = (names, listener) => {
    const subscription = follow(names, { item: (_, [name, content]) => listener(name, content) });
    return { ...subscription, ready: within(clock, SUBSCRIBE_MS, subscription.ready) };
  };
}
