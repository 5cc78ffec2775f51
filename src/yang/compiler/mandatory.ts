import { failsWhenBare, requirementRule } from '../constraints/compile.js';
import { SchemaPosition } from '../constraints/position.js';
import { candidatesIn, isMandatory, type Requirement } from '../constraints/required.js';
import { fallbackOf } from '../data/defaults.js';
import type { Schema } from '../schema.js';
import { errorAt, type Statement } from './statements.js';

/** Refuses a mandatory node in a place where it would block the writes of other modules. */
export function checkMandatory(schema: Schema, origins: ReadonlyMap<Requirement, Statement>): void {
  for (const place of new SchemaPosition(schema.root).subtree()) {
    for (const each of place.schema ? candidatesIn(place.schema).filter(isMandatory) : []) {
      const refuse = (reason: string): Error =>
        errorAt(origins.get(each) as Statement, `"${each.name}" is mandatory, or holds what is, ${reason}`);
      const innermost = each.cases.at(-1);
      if (innermost && innermost.choice.default === innermost.name) throw refuse('and so cannot lie in a default case');
      if (innermost) continue;
      const isInShipped =
        !each.module.shipped &&
        place.chain.some((node) => fallbackOf(node) === undefined) &&
        place.chain.every((node) => node.module.shipped || fallbackOf(node) !== undefined);
      if (each.when && isInShipped && failsWhenBare(schema, place, requirementRule(place, each)[1]))
        throw refuse('even in an entry that holds nothing, so flowkeeper could not write its own data');
      if (!each.when && place.node && each.module !== place.node.module && !each.module.shipped)
        throw refuse(`so it can augment "${place.node.module.name}" only with a "when"`);
    }
  }
}
