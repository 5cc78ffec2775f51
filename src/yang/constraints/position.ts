import { atOnce } from '../../common/pausable.js';
import type { ContainerNode, DataNode, Parent, Schema } from '../schema.js';
import type { Navigator } from '../xpath/axes.js';

/** A schema node with the way back to the root, which the node itself does not know. */
export class SchemaPosition {
  readonly depth: number;
  private below: readonly SchemaPosition[] | undefined;

  constructor(
    readonly schema: Parent | undefined,
    readonly node: DataNode | undefined = undefined,
    readonly parent: SchemaPosition | undefined = undefined,
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
  }

  get children(): readonly SchemaPosition[] {
    this.below ??= Array.from(
      this.schema?.children.values() ?? [],
      (node) => new SchemaPosition('children' in node ? node : undefined, node, this),
    );
    return this.below;
  }

  /** The nodes from the top down to this one. */
  get chain(): DataNode[] {
    return this.parent && this.node ? [...this.parent.chain, this.node] : [];
  }

  get root(): SchemaPosition {
    return this.parent?.root ?? this;
  }

  subtree(): SchemaPosition[] {
    return [this, ...this.children.flatMap((child) => child.subtree())];
  }
}

/** An entry's siblings include others of its list, so every child of the parent counts, on either side. */
export const SCHEMA_TREE: Navigator<SchemaPosition> = {
  children: (place) => atOnce(() => place.children),
  siblings: (place) => atOnce(() => place.parent?.children ?? []),
};

/** Every RPC input, RPC output and notification. */
export function messagesOf(schema: Schema): ContainerNode[] {
  const sides = [...schema.rpcs.values()].flatMap((rpc) => [...rpc.children.values()] as ContainerNode[]);
  return [...sides, ...schema.notifications.values()];
}

/** To an expression a message lies beside the datastore's top nodes, and input or output bears the name of its RPC. */
export function positionOfMessage(schema: Schema, message: ContainerNode): SchemaPosition {
  const { name, member } =
    [...schema.rpcs.values()].find((rpc) => rpc.children.get(message.name) === message) ?? message;
  const root = new SchemaPosition({
    children: new Map([...schema.root.children, [member, { ...message, name, member }]]),
  });
  return root.children.at(-1) as SchemaPosition;
}
