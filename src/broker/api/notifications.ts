import { addTo, type Registration } from '../../common/cleanup.js';
import { runNow } from '../../common/pausable.js';
import { quote, suggestion } from '../../common/text.js';
import { validateMessage } from '../../yang/constraints/validate.js';
import type { DataObject } from '../../yang/data/data.js';
import { INSTANCE } from '../../yang/data/messages.js';
import { type DataPath, formatPath } from '../../yang/data/path.js';
import { type Input, Path, type Place } from '../../yang/data/typed-path.js';
import type { ContainerNode, Schema } from '../../yang/schema.js';
import type { Store } from '../commit/store.js';
import { asValidationError } from '../errors.js';
import { instanceFor } from '../rpc/instances.js';
import type { Scope } from '../scope.js';
import type { ModelShape, UntypedModel } from './model.js';

type NotificationName<M extends ModelShape> = keyof M['notifications'] & string;

interface Topic {
  readonly node: ContainerNode;
  readonly listeners: Set<(content: DataObject, instance: DataPath) => void>;
  /** Called before a listener is added, for a publisher that starts watching only when someone listens. */
  onSubscribe?: () => void;
}

export type Topics = ReadonlyMap<string, Topic>;

export function topicsOf(schema: Schema): Topics {
  return new Map([...schema.notifications].map(([name, node]) => [name, { node, listeners: new Set() }]));
}

/** Publishes and subscribes to notifications. A name is `module:name`, or `module:top/list/name` for a nested one. */
export class Notifications<M extends ModelShape = UntypedModel> {
  /** @internal */
  constructor(
    private readonly topics: Topics,
    private readonly config: Store,
    private readonly scope: Scope,
  ) {}

  /**
   * Calls the listener with each notification's content, and for a nested one also with its instance. The publisher
   * does not wait for the listener, and its errors are logged.
   * @throws {RangeError} If no loaded module defines the notification.
   */
  subscribe<N extends NotificationName<M>>(
    name: N,
    listener: (content: M['notifications'][N], instance: Path<unknown>) => unknown,
  ): Registration {
    const { scope } = this;
    const { listeners, onSubscribe } = this.topic(name);
    onSubscribe?.();
    const what = `a listener to ${name}`;
    const deliver = (content: DataObject, path: DataPath): unknown => {
      // The controller forwards notifications to streams and other members, so the content must carry its instance.
      const whole =
        path.length > 0 && scope.role === 'controller' ? { ...content, [INSTANCE]: formatPath(path) } : content;
      return listener(whole as M['notifications'][N], new Path(scope.schema, path));
    };
    return scope.hold(() => addTo(listeners, (content, path) => scope.notify(what, () => deliver(content, path))));
  }

  /**
   * Sends a notification to subscribers and event streams.
   * @param content - The content, or a function that builds it and is called only if someone is listening.
   * @param instance - The container or list entry that a nested notification is about.
   * @throws {ValidationError} If the content does not fit the schema.
   */
  publish<N extends NotificationName<M>>(
    name: N,
    content: Input<M['notifications'][N]> | (() => Input<M['notifications'][N]>),
    instance?: Place<unknown>,
  ): void {
    const { scope } = this;
    scope.checkProvider();
    const { node, listeners } = this.topic(name);
    const isLazy = content instanceof Function;
    if (isLazy && listeners.size === 0) return;
    const path = instanceFor(scope, node, instance);
    const bound = scope.bindMessage(node, isLazy ? content() : content);
    try {
      if (scope.role !== 'controller') runNow(validateMessage(scope.schema, node, bound, this.config.root, path));
    } catch (error) {
      throw asValidationError(error);
    }
    for (const listener of [...listeners]) listener(bound, path);
  }

  private topic(name: string): Topic {
    const topic = this.topics.get(name);
    if (topic) return topic;
    throw new RangeError(
      `no loaded module defines the notification ${quote(name)}${suggestion(name, [...this.topics.keys()])}`,
    );
  }
}
