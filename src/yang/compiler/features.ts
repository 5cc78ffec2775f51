import { allOf, errorAt, type Statement } from './statements.js';

/** These features stand for capabilities that the NETCONF server lacks. */
const OFF: readonly string[] = ['ietf-netconf:startup', 'ietf-netconf:url', 'ietf-netconf:xpath'];

/** Resolves the names in a statement. */
interface NameResolver {
  split(at: Statement, reference: string): readonly [module: string, name: string];
  definition(keyword: string, at: Statement, reference: string): Statement;
}

/** Evaluates `if-feature`. Every other feature is enabled, unless its own `if-feature` is false. */
export class YangFeatures {
  private readonly deciding: Set<Statement> = new Set();

  constructor(private readonly modules: NameResolver) {}

  allow(statement: Statement): boolean {
    // No short-circuiting, here or below: every name is looked up, so that a misspelt one is refused.
    return allOf(statement, 'if-feature')
      .map((each) => this.evaluate(each))
      .every(Boolean);
  }

  isOn(feature: Statement): boolean {
    if (this.deciding.has(feature)) throw errorAt(feature, `feature "${feature.argument}" depends on itself`);
    this.deciding.add(feature);
    const isOn = this.allow(feature);
    this.deciding.delete(feature);
    return isOn && !OFF.includes(this.modules.split(feature, feature.argument).join(':'));
  }

  private evaluate(statement: Statement): boolean {
    const tokens: string[] = statement.argument.match(/[()]|[^\s()]+/g) ?? [];
    const malformed = (): Error => errorAt(statement, `"${statement.argument}" is not an expression of features`);
    const accept = (token: string): boolean => tokens[0] === token && tokens.shift() !== undefined;
    const series = (operator: string, operand: () => boolean): boolean[] => {
      const values = [operand()];
      while (accept(operator)) values.push(operand());
      return values;
    };
    const expression = (): boolean => series('or', () => series('and', factor).every(Boolean)).some(Boolean);
    const factor = (): boolean => {
      if (accept('not')) return !factor();
      if (accept('(')) {
        const value = expression();
        if (!accept(')')) throw malformed();
        return value;
      }
      const name = tokens.shift();
      if (name === undefined || name === ')') throw malformed();
      return this.isOn(this.modules.definition('feature', statement, name));
    };
    const value = expression();
    if (tokens.length > 0) throw malformed();
    return value;
  }
}
