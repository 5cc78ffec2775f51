import type { ContainerNode, DataNode, Module } from '../schema.js';
import type { ModuleSet } from './modules.js';

const firstStepOf = (path: string): string => path.split('/', 2).join('/');

/**
 * The shipped RPCs are five sixths of the schema, and most processes call few of them. An RPC's input and output are
 * therefore compiled when its children are first read. That cannot fail, because the build compiles them all, and an
 * RPC that a user's module changes is not deferred.
 */
export class DeferredRpcs {
  /** The augments that wait for each RPC, by its schema path. */
  private readonly waiting: Map<string, (() => void)[]> = new Map();
  private readonly changedByUsers: ReadonlySet<string>;

  constructor(modules: ModuleSet) {
    const changes = [...modules.topLevel('augment'), ...modules.topLevel('deviation')];
    const ofUsers = changes.filter((change) => !modules.homeOf(change).module.shipped);
    this.changedByUsers = new Set(ofUsers.map((change) => firstStepOf(modules.targetOf(change))));
  }

  mayWait(path: string, module: Module): boolean {
    return module.shipped === true && !this.changedByUsers.has(path);
  }

  /** The augments run between `compile` and `link`. */
  defer(path: string, rpc: ContainerNode, compile: () => void, link: (sides: Iterable<DataNode>) => void): void {
    const { children } = rpc;
    const augments: (() => void)[] = [];
    this.waiting.set(path, augments);
    const get = (): ContainerNode['children'] => {
      if (this.waiting.delete(path)) {
        compile();
        for (const augment of augments) augment();
        link(children.values());
      }
      return children;
    };
    Object.defineProperty(rpc, 'children', { get });
  }

  /** Runs an augment at once, unless its path is in a deferred RPC. */
  whenCompiled(path: string, augment: () => void): void {
    if (!this.waiting.get(firstStepOf(path))?.push(augment)) augment();
  }
}
