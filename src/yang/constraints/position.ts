import { atOnce } from '../../common/pausable.js';
import { withMessage } from '../data/messages.js';
import type { ContainerNode, DataNode, Parent, Schema } from '../schema.js';
import type { Navigator } from '../xpath/axes.js';

/** A schema node with its ancestors, which the node itself does not know. */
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

  subtree(into: SchemaPosition[] = []): SchemaPosition[] {
    into.push(this);
    for (const child of this.children) child.subtree(into);
    return into;
  }
}

/** An entry's siblings include the other entries of its list, so every child of the parent counts on both sides. */
export const SCHEMA_TREE: Navigator<SchemaPosition> = {
  children: (place) => atOnce(() => place.children),
  siblings: (place) => atOnce(() => place.parent?.children ?? []),
};

/** An expression sees a message among the data where it is defined, with input or output named after the RPC. */
export function positionOfMessage(schema: Schema, message: ContainerNode): SchemaPosition {
  const owner = message.operation ?? message;
  const { name, member, within } = owner;
  // An action may make its own `when` false.
  const when = message.member === 'output' ? undefined : owner.when;
  const node = { ...message, name, member, within, when, presence: true };
  return [...(within ?? []), node].reduce(
    (place, step) => place.children.find((child) => child.node?.member === step.member) as SchemaPosition,
    new SchemaPosition(withMessage(schema.root, node)),
  );
}
