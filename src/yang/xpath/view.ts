import type { Pausable } from '../../common/pausable.js';
import type { DataObject, LeafValue } from '../data/data.js';
import { fallbackIn, isEffectivelyAbsent } from '../data/defaults.js';
import { joinKeys, KeyedList } from '../data/keyed-list.js';
import type { DataPath } from '../data/path.js';
import type { Condition, DataNode, Schema } from '../schema.js';
import { type AccessibleTree, Evaluation } from './evaluate.js';
import { compareInstances, type Instance, instanceIn } from './instance.js';
import { matches, type NameTest, type XPath } from './syntax.js';
import { leafText } from './values.js';

/**
 * While a `when` is evaluated, the nodes that depend on it are hidden, or replaced by an empty stand-in (RFC 7950
 * section 7.21.5).
 */
interface Mask {
  readonly parent: Instance;
  readonly condition: Condition;
  readonly standIn: Instance | undefined;
}

/** The accessible tree of RFC 7950 section 6.4.1: config, with the defaults and containers that are in effect. */
export class View implements AccessibleTree {
  constructor(
    readonly schema: Schema,
    private readonly masks: readonly Mask[] = [],
  ) {}

  holds(xpath: XPath, context: Instance): Pausable<boolean> {
    return new Evaluation(this, xpath, context).holds();
  }

  /** Returns the first false condition for a node of `parent` or, without a node, for a choice in it. */
  *unmet(parent: Instance, conditions: readonly Condition[] = [], node?: DataNode): Pausable<Condition | undefined> {
    for (const condition of conditions) {
      const standIn = condition.onParent ? undefined : node && { ...instanceIn(parent, node, ''), schema: undefined };
      const view = new View(this.schema, [...this.masks, { parent, condition, standIn }]);
      if (!(yield* view.holds(condition.xpath, standIn ?? parent))) return condition;
    }
    return undefined;
  }

  /** Returns the instances of one child. With keys, only that entry is looked up. */
  *instances(parent: Instance, node: DataNode, keys?: readonly LeafValue[]): Pausable<readonly Instance[]> {
    if (!parent.schema || !node.config) return [];
    const mask = this.maskOf(parent, node);
    if (mask) return mask.standIn ? [mask.standIn] : [];
    const object = parent.value as DataObject;
    const value = object[node.member] ?? fallbackIn(parent.schema, object, node);
    if (value === undefined) return [];
    if (node.when && isEffectivelyAbsent(node, object[node.member]) && (yield* this.unmet(parent, node.when, node)))
      return [];
    if (Array.isArray(value)) {
      const items = value.map((item, index) => instanceIn(parent, node, item, index));
      return keys ? items.filter((item) => item.value === keys[0]) : items;
    }
    if (!(value instanceof KeyedList)) return [instanceIn(parent, node, value)];
    const entries: Instance[] = [];
    for (const entry of keys ? [value.get(joinKeys(keys))] : value) {
      if (entry) entries.push(instanceIn(parent, node, entry));
      yield;
    }
    return entries;
  }

  /** Counts the children that pass a test. A list is counted by its size. */
  *count(parent: Instance, test: NameTest | undefined): Pausable<number> {
    let count = 0;
    for (const node of this.childNodes(parent, test)) {
      const value = (parent.value as DataObject)[node.member];
      const isList = value instanceof KeyedList && !this.maskOf(parent, node);
      count += isList ? value.size : (yield* this.instances(parent, node)).length;
    }
    return count;
  }

  private maskOf(parent: Instance, node: DataNode): Mask | undefined {
    return this.masks.find(
      (each) => node.when?.includes(each.condition) && compareInstances(each.parent, parent) === 0,
    );
  }

  /** Returns the schema nodes of the children that pass a test. */
  childNodes(parent: Instance, test: NameTest | undefined): DataNode[] {
    return [...(parent.schema?.children.values() ?? [])].filter((node) => matches(test, node));
  }

  *children(parent: Instance, test?: NameTest): Pausable<readonly Instance[]> {
    let found: readonly Instance[] = [];
    for (const node of this.childNodes(parent, test)) found = found.concat(yield* this.instances(parent, node));
    return found;
  }

  *siblings(instance: Instance, side: 'preceding' | 'following'): Pausable<readonly Instance[]> {
    const all = instance.parent ? yield* this.children(instance.parent) : [];
    const sign = side === 'preceding' ? -1 : 1;
    return all.filter((other) => compareInstances(other, instance) * sign > 0);
  }

  /** Returns the instance that a path names below `top`. */
  *at(top: Instance, path: DataPath): Pausable<Instance | undefined> {
    let found: Instance | undefined = top;
    for (const { node, keys } of path) found = found && (yield* this.instances(found, node, keys))[0];
    return found;
  }

  /** Returns XPath's string value. */
  *text(instance: Instance): Pausable<string> {
    if (!instance.schema) return leafText(instance);
    let text = '';
    for (const child of yield* this.children(instance)) text += yield* this.text(child);
    yield;
    return text;
  }
}
