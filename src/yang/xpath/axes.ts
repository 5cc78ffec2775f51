import type { Pausable } from '../../common/pausable.js';
import { ancestorsOrSelf } from './instance.js';
import type { Axis } from './syntax.js';

/**
 * A tree of data or of schema. The same walk serves both evaluation and the analysis of what an evaluation can read.
 */
export interface Navigator<Node> {
  children(node: Node): Pausable<readonly Node[]>;
  /** Returns the siblings in document order. */
  siblings(node: Node, side: 'preceding' | 'following'): Pausable<readonly Node[]>;
}

export function isReverse(axis: Axis): boolean {
  return axis.startsWith('ancestor') || axis.startsWith('preceding');
}

function* subtrees<Node>(tree: Navigator<Node>, tops: readonly Node[], found: Node[] = []): Pausable<Node[]> {
  for (const top of tops) {
    found.push(top);
    yield* subtrees(tree, yield* tree.children(top), found);
    yield;
  }
  return found;
}

/** Returns the nodes on an axis, in document order. */
export function* along<Node extends { readonly parent: Node | undefined }>(
  tree: Navigator<Node>,
  from: Node,
  axis: Axis,
): Pausable<readonly Node[]> {
  switch (axis) {
    case 'self':
      return [from];
    case 'parent':
      return from.parent ? [from.parent] : [];
    case 'child':
      return yield* tree.children(from);
    case 'ancestor':
      return ancestorsOrSelf(from).slice(0, -1);
    case 'ancestor-or-self':
      return ancestorsOrSelf(from);
    case 'descendant':
      return yield* subtrees(tree, yield* tree.children(from));
    case 'descendant-or-self':
      return yield* subtrees(tree, [from]);
    case 'preceding-sibling':
      return yield* tree.siblings(from, 'preceding');
    case 'following-sibling':
      return yield* tree.siblings(from, 'following');
    case 'preceding':
    case 'following': {
      const found: Node[] = [];
      for (const level of axis === 'preceding' ? ancestorsOrSelf(from) : ancestorsOrSelf(from).reverse())
        yield* subtrees(tree, yield* tree.siblings(level, axis), found);
      return found;
    }
    default:
      return [];
  }
}
