import type { Logger } from 'pino';
import type { DataObject } from '../yang/data.js';
import type { ContainerNode, Schema } from '../yang/schema.js';
import type { Unregister } from './datastore.js';

export type NotificationListener = (node: ContainerNode, content: DataObject) => void;

/** Notifications by `module:name`. One that nobody listens to is never built. */
export class NotificationHub {
  private readonly listeners: Map<string, Set<NotificationListener>>;

  constructor(
    private readonly schema: Schema,
    private readonly log: Logger,
  ) {
    this.listeners = new Map([...schema.notifications.keys()].map((name) => [name, new Set()]));
  }

  subscribe(names: readonly string[], listener: NotificationListener): Unregister {
    const sets = names.map((name) => this.listenersOf(name));
    for (const set of sets) set.add(listener);
    return () => {
      for (const set of sets) set.delete(listener);
    };
  }

  publish(name: string, build: () => DataObject): void {
    let content: DataObject | undefined;
    for (const listener of this.listenersOf(name)) {
      try {
        content ??= build();
        listener(this.schema.notifications.get(name) as ContainerNode, content);
      } catch (error) {
        this.log.error({ err: error }, `a listener to ${name} failed`);
      }
    }
  }

  private listenersOf(name: string): Set<NotificationListener> {
    const set = this.listeners.get(name);
    if (!set) throw new RangeError(`no loaded module defines the notification ${name}`);
    return set;
  }
}
