import type { ModuleSet } from './modules.js';
import { allOf, errorAt, type Statement } from './statements.js';

/** The derivation of identities, which are named `module:identity`. */
export class Identities {
  readonly ancestry: Map<string, ReadonlySet<string>> = new Map();
  private readonly enabled: string[] = [];

  constructor(private readonly modules: ModuleSet) {
    for (const identity of modules.definitions('identity')) {
      const name = this.nameOf(identity);
      const { module } = modules.homeOf(identity);
      // An identity is the same in every revision of its module.
      if (this.ancestry.has(name) && modules.byName.get(module.name) !== module) continue;
      const ancestors = new Set(this.basesOf(identity));
      for (const ancestor of ancestors) for (const base of this.basesOf(ancestor)) ancestors.add(base);
      if (ancestors.has(identity)) throw errorAt(identity, `identity "${identity.argument}" derives from itself`);
      if (this.ancestry.has(name)) throw errorAt(identity, `identity "${identity.argument}" is defined twice`);
      this.ancestry.set(name, new Set(Array.from(ancestors, (each) => this.nameOf(each))));
      if (modules.features.allow(identity)) this.enabled.push(name);
    }
  }

  /** Returns the allowed values of an identityref. */
  derivedFromBasesOf(type: Statement): string[] {
    const bases = this.basesOf(type).map((base) => this.nameOf(base));
    return this.enabled.filter((name) => bases.every((base) => this.ancestry.get(name)?.has(base)));
  }

  private nameOf(identity: Statement): string {
    return `${this.modules.homeOf(identity).module.name}:${identity.argument}`;
  }

  private basesOf(statement: Statement): Statement[] {
    return allOf(statement, 'base').map((base) => this.modules.definition('identity', base));
  }
}
