import { allows } from './grammar.js';
import { allOf, errorAt, type Statement } from './statements.js';

/**
 * These statements are added to the node's own. Any other statement in a `refine` replaces the one with its keyword.
 */
const ADDITIVE = ['must', 'if-feature'];

/** The `refine` statements that wait for their targets, by schema path. */
export class Refinements {
  private readonly waiting: Map<string, Statement[]> = new Map();

  /** An outer `uses` is met first, but must be applied last. */
  expect(path: string, refine: Statement): void {
    this.waiting.set(path, [refine, ...(this.waiting.get(path) ?? [])]);
  }

  isWaiting(path: string): boolean {
    return this.waiting.has(path);
  }

  /** Returns the statement with its refinements applied. Each part keeps its own file and prefixes. */
  apply(path: string, statement: Statement): Statement {
    if (this.waiting.size === 0) return statement;
    let { children } = statement;
    for (const refine of this.waiting.get(path) ?? []) {
      const misfit = refine.children.find((child) => !allows(statement.keyword, child.keyword));
      if (misfit) throw errorAt(misfit, `"${misfit.keyword}" cannot refine a ${statement.keyword}`);
      const kept = children.filter(({ keyword }) => ADDITIVE.includes(keyword) || allOf(refine, keyword).length === 0);
      children = [...kept, ...refine.children];
    }
    return this.waiting.delete(path) ? { ...statement, children } : statement;
  }
}
