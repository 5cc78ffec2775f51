import { quote, suggestion } from '../common/text.js';
import { YangError } from '../yang/compiler/statements.js';
import { type DataObject, sameData } from '../yang/data/data.js';
import { type DataPath, formatPath, type PathStep, parentAt, parseKeys, parsePath } from '../yang/data/path.js';
import { changesAt, valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import type { ListNode, Schema } from '../yang/schema.js';

export const SERVICES = 'clixon-controller:services';

export interface ServiceInstance {
  /** Such as `vpn[name='blue']`. Tags are stored, so their form must not change. */
  readonly tag: string;
  readonly service: string;
  readonly path: DataPath;
}

const TAG = /^\s*(?:[\w.-]+:)?([\w.-]+)(?:\[\s*(?:[\w.-]+:)?([\w.-]+)\s*=\s*(['"])(.*)\3\s*\])?\s*$/s;

/** The services that the loaded modules define, and the names of their instances. */
export class Catalogue {
  private readonly top: DataPath;
  private readonly lists: Map<string, ListNode> = new Map();

  constructor(schema: Schema) {
    this.top = parsePath(schema, SERVICES);
    for (const node of parentAt(schema, this.top).children.values()) {
      const refuse = (reason: string): Error =>
        new YangError(`module ${node.module.name}: the service "${node.name}" ${reason}`);
      if (node.kind !== 'list' || node.keys.length !== 1 || !node.config)
        throw refuse('must be a list of config with one key');
      const namesake = this.lists.get(node.name);
      if (namesake) throw refuse(`has the same name as one of module ${namesake.module.name}`);
      this.lists.set(node.name, node);
    }
  }

  /** Returns the name of the service whose list of instances a pattern denotes. */
  serviceAt(pattern: DataPath): string {
    const [, step] = pattern;
    if (pattern.length === 2 && step && !step.keys && this.lists.get(step.node.name) === step.node)
      return step.node.name;
    throw new RangeError(`${formatPath(pattern)} is not a list in ${SERVICES}`);
  }

  /** Parses a tag. One that names a whole service has no `instance`. */
  parse(text: string): { service: string; instance?: ServiceInstance } {
    const [, service = '', key, , value = ''] = TAG.exec(text) ?? [];
    const node = this.lists.get(service);
    if (!node) {
      const hint = suggestion(service, [...this.lists.keys()]) || "; a tag looks like vpn[name='blue']";
      throw new DataError('invalid-value', `${quote(text)} names no service${hint}`);
    }
    if (key === undefined) return { service };
    if (key !== node.keys[0])
      throw new DataError('invalid-value', `${quote(text)}: the key of ${service} is "${node.keys[0]}"`);
    return { service, instance: this.instance({ node, keys: parseKeys(node, [value]) }) };
  }

  instanceOf(tag: string): ServiceInstance {
    const { instance } = this.parse(tag);
    if (!instance) throw new DataError('invalid-value', `${quote(tag)} names a service, and not one of its instances`);
    return instance;
  }

  /** Returns the instances that were created, deleted or changed. */
  changed(before: DataObject, after: DataObject): ServiceInstance[] {
    if (before[SERVICES] === after[SERVICES]) return [];
    return [...this.lists.values()]
      .flatMap((node) => [...changesAt([...this.top, { node }], before, after)])
      .filter((change) => !sameData(change.before, change.after))
      .map(({ path }) => this.instance(path[1] as PathStep));
  }

  /** Returns the instances that the tags name, or all instances if there are no tags. */
  named(root: DataObject, tags: readonly string[]): ServiceInstance[] {
    const all = this.changed({}, root);
    if (tags.length === 0) return all;
    return tags.flatMap((tag) => {
      const { service, instance } = this.parse(tag);
      if (!instance) return all.filter((each) => each.service === service);
      if (valueAt(root, instance.path)) return instance;
      throw new DataError('invalid-value', `there is no instance ${instance.tag}`, instance.path);
    });
  }

  private instance(step: PathStep): ServiceInstance {
    const { name, keys } = step.node as ListNode;
    const value = String(step.keys?.[0]);
    const mark = value.includes("'") ? '"' : "'";
    return { tag: `${name}[${keys[0]}=${mark}${value}${mark}]`, service: name, path: [...this.top, step] };
  }
}
