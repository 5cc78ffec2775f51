import { asParent, type ContainerNode, type DataNode, only, type Parent, type Schema } from '../schema.js';
import type { DataObject } from './data.js';
import { type DataPath, formatPath, keyLeaves, parsePath } from './path.js';
import { withValueAt } from './tree.js';

// An action or a nested notification is not data, but documents and expressions show it inside the node that it belongs
// to.

/** The member that holds the path of a notification's instance, on its way to the controller's own subscribers. */
export const INSTANCE = '@instance';

/** Returns a message's RESTCONF path without keys, which at the top is `module:name`. */
export function messageName(message: ContainerNode): string {
  return formatPath([...(message.within ?? []), message].map((node) => ({ node }))).slice(1);
}

/**
 * Whether a path names one instance of the node that a message belongs to. For a top-level message, that is the root.
 */
export function isInstanceFor({ within = [] }: ContainerNode, path: DataPath): boolean {
  return (
    path.length === within.length &&
    path.every(({ node, keys }, depth) => node === within[depth] && (node.kind !== 'list' || keys !== undefined))
  );
}

const keysOnly = (node: DataNode): Parent => ({ children: new Map(keyLeaves(node).map((key) => [key.member, key])) });

/**
 * Returns a copy of a schema with a message added as a node. An ancestor that `parent` lacks is added with only its
 * keys. The ancestors always count as config, since the message shows that they exist.
 */
export function withMessage(parent: Parent, message: ContainerNode, depth: number = 0): Parent {
  const ancestor = message.within?.[depth];
  const children = new Map(parent.children);
  if (!ancestor) return { children: children.set(message.member, message) };
  const known = children.get(ancestor.member);
  const below = withMessage(known ? asParent(known) : keysOnly(ancestor), message, depth + 1);
  return {
    children: children.set(ancestor.member, { ...ancestor, ...below, config: true, when: undefined } as DataNode),
  };
}

/** Returns the path of a message in a schema from `withMessage`. */
export function messagePath(parent: Parent, { member }: DataNode, instance: DataPath): DataPath {
  let above = parent;
  return [...instance.map(({ node, keys }) => ({ member: node.member, keys })), { member, keys: undefined }].map(
    (step) => {
      const node = above.children.get(step.member) as DataNode;
      above = asParent(node);
      return { node, keys: step.keys };
    },
  );
}

/** Returns the schema of a document that holds one of the messages. */
export function messagesSchema(messages: Iterable<ContainerNode>): Parent {
  return [...messages].reduce<Parent>((parent, message) => withMessage(parent, message), { children: new Map() });
}

interface NotificationDocument {
  readonly parent: Parent;
  readonly object: DataObject;
  /** The path of the notification in the document. */
  readonly path: DataPath;
}

/** Wraps a notification in its ancestors, which show only their keys (RFC 7950 7.16.2). */
export function notificationDocument(schema: Schema, name: string, content: DataObject): NotificationDocument {
  const node = schema.notifications.get(name) as ContainerNode;
  if (!node.within) return { parent: only(node), object: { [node.member]: content }, path: [{ node }] };
  const { [INSTANCE]: instance, ...own } = content;
  const parent = messagesSchema([node]);
  const path = messagePath(parent, node, parsePath(schema, String(instance)));
  return { parent, object: withValueAt(parent, {}, path, own), path };
}
