import { addTo, type Registration } from '../../common/cleanup.js';
import { runNow } from '../../common/pausable.js';
import { quote, suggestion } from '../../common/text.js';
import { validateMessage } from '../../yang/constraints/validate.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Input } from '../../yang/data/typed-path.js';
import type { ContainerNode, Schema } from '../../yang/schema.js';
import type { Store } from '../commit/store.js';
import { asValidationError } from '../errors.js';
import type { Scope } from '../scope.js';
import type { ModelShape, UntypedModel } from './model.js';

type NotificationName<M extends ModelShape> = keyof M['notifications'] & string;

interface Topic {
  readonly node: ContainerNode;
  readonly listeners: Set<(content: DataObject) => void>;
}

export type Topics = ReadonlyMap<string, Topic>;

export function topicsOf(schema: Schema): Topics {
  return new Map([...schema.notifications].map(([name, node]) => [name, { node, listeners: new Set() }]));
}

/** Notifications by `module:name`, as one consumer or provider has them. */
export class Notifications<M extends ModelShape = UntypedModel> {
  /** @internal */
  constructor(
    private readonly topics: Topics,
    private readonly config: Store,
    private readonly scope: Scope,
  ) {}

  /**
   * Nobody waits for the listener, and its failures are logged.
   * @throws {RangeError} When no loaded module defines the notification.
   */
  subscribe<N extends NotificationName<M>>(
    name: N,
    listener: (content: M['notifications'][N]) => unknown,
  ): Registration {
    const { scope } = this;
    const { listeners } = this.topic(name);
    const what = `a listener to ${name}`;
    return scope.hold(() =>
      addTo(listeners, (content) => scope.notify(what, () => listener(content as M['notifications'][N]))),
    );
  }

  /**
   * Reaches subscribers and event streams.
   * @param content - A function in its place is called only if someone listens.
   * @throws {ValidationError} When the content does not fit the schema.
   */
  publish<N extends NotificationName<M>>(
    name: N,
    content: Input<M['notifications'][N]> | (() => Input<M['notifications'][N]>),
  ): void {
    const { scope } = this;
    scope.checkProvider();
    const { node, listeners } = this.topic(name);
    const isLazy = content instanceof Function;
    if (isLazy && listeners.size === 0) return;
    const bound = scope.bindMessage(node, isLazy ? content() : content);
    try {
      if (scope.role !== 'controller') runNow(validateMessage(scope.schema, node, bound, this.config.root));
    } catch (error) {
      throw asValidationError(error);
    }
    for (const listener of [...listeners]) listener(bound);
  }

  private topic(name: string): Topic {
    const topic = this.topics.get(name);
    if (topic) return topic;
    throw new RangeError(
      `no loaded module defines the notification ${quote(name)}${suggestion(name, [...this.topics.keys()])}`,
    );
  }
}
