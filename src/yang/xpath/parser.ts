import { suggestion } from '../../common/text.js';
import { compilePattern } from '../pattern.js';
import { qualifyIdentity } from '../types.js';
import { FUNCTIONS } from './functions.js';
import { AXES, type Axis, type Expression, type LocationStep, type Names, type XPath } from './syntax.js';

const TOKEN =
  /\s*('[^']*'|"[^"]*"|\d+(?:\.\d*)?|\.\d+|\.\.|::|\/\/|[!<>]=|[A-Za-z_][\w.-]*(?::(?:\*|[A-Za-z_][\w.-]*))?|\S)/g;
const NAME = /^[A-Za-z_]/;
const NODE_TYPES = ['node', 'text', 'comment', 'processing-instruction'];
/** From the loosest binding to the tightest. */
const OPERATORS = [['or'], ['and'], ['=', '!='], ['<', '<=', '>', '>='], ['+', '-'], ['*', 'div', 'mod']];
const MAX_TOKENS = 2000;

const anyNode = (axis: Axis): LocationStep => ({ axis, test: undefined, predicates: [] });

/** YANG's XPath has no variables, so every type is known without data. */
function requireNodeSet(expression: Expression, user: string): Expression {
  const isNodeSet =
    expression.kind === 'path' ||
    (expression.kind === 'binary' && expression.operator === '|') ||
    (expression.kind === 'call' && ['current', 'deref', 'id'].includes(expression.name));
  if (!isNodeSet) throw new SyntaxError(`${user} needs a node set`);
  return expression;
}

class Parser {
  private readonly tokens: readonly string[];
  private position: number = 0;

  constructor(
    text: string,
    private readonly names: Names,
  ) {
    this.tokens = Array.from(text.matchAll(TOKEN), (found) => found[1] as string);
    if (this.tokens.length > MAX_TOKENS) throw new SyntaxError(`it has more than ${MAX_TOKENS} tokens`);
  }

  whole(): Expression {
    const expression = this.binary();
    if (this.peek() !== '') throw this.unexpected('an operator');
    return expression;
  }

  private peek(ahead: number = 0): string {
    return this.tokens[this.position + ahead] ?? '';
  }

  private accept(...tokens: string[]): string | undefined {
    return tokens.includes(this.peek()) ? this.tokens[this.position++] : undefined;
  }

  private expect(token: string): void {
    if (!this.accept(token)) throw this.unexpected(`"${token}"`);
  }

  private unexpected(wanted: string): SyntaxError {
    return new SyntaxError(`expected ${wanted}, not ${this.peek() === '' ? 'the end' : `"${this.peek()}"`}`);
  }

  private binary(level: number = 0): Expression {
    const operators = OPERATORS[level];
    if (!operators) return this.unary();
    let left = this.binary(level + 1);
    for (let operator = this.accept(...operators); operator; operator = this.accept(...operators))
      left = { kind: 'binary', operator, left, right: this.binary(level + 1) };
    return left;
  }

  private unary(): Expression {
    if (this.accept('-'))
      return { kind: 'binary', operator: '*', left: { kind: 'literal', value: -1 }, right: this.unary() };
    let left = this.path();
    while (this.accept('|')) {
      const right = requireNodeSet(this.path(), '"|"');
      left = { kind: 'binary', operator: '|', left: requireNodeSet(left, '"|"'), right };
    }
    return left;
  }

  private path(): Expression {
    const primary = this.primary();
    if (primary) {
      const [filters, steps] = [this.predicates(), this.furtherSteps()];
      if (filters.length + steps.length === 0) return primary;
      return { kind: 'path', start: requireNodeSet(primary, 'a step or a predicate'), filters, steps };
    }
    if (!this.peek().startsWith('/'))
      return { kind: 'path', start: 'context', filters: [], steps: [this.step(), ...this.furtherSteps()] };
    const isBareRoot = !/^[A-Za-z_.*@]/.test(this.peek(1)) && this.accept('/');
    return { kind: 'path', start: 'root', filters: [], steps: isBareRoot ? [] : this.furtherSteps() };
  }

  private furtherSteps(): LocationStep[] {
    const steps: LocationStep[] = [];
    for (let slash = this.accept('/', '//'); slash; slash = this.accept('/', '//')) {
      if (slash === '//') steps.push(anyNode('descendant-or-self'));
      steps.push(this.step());
    }
    return steps;
  }

  private step(): LocationStep {
    if (this.accept('.')) return anyNode('self');
    if (this.accept('..')) return anyNode('parent');
    return { axis: this.axis(), test: this.nodeTest(), predicates: this.predicates() };
  }

  private axis(): Axis {
    if (this.accept('@')) return 'attribute';
    if (this.peek(1) !== '::') return 'child';
    const axis = this.accept(...AXES);
    if (!axis) throw this.unexpected('an axis');
    this.expect('::');
    return axis as Axis;
  }

  private nodeTest(): LocationStep['test'] {
    if (this.accept('*')) return {};
    const token = this.peek();
    if (!NAME.test(token)) throw this.unexpected('a name or a value');
    this.position++;
    if (this.accept('(')) {
      if (token !== 'node') throw new SyntaxError(`${token}() is not supported as a step; name the leaf itself`);
      this.expect(')');
      return undefined;
    }
    const [name, prefix] = token.split(':').reverse();
    if (prefix === undefined) return { modules: this.names.localModules, name };
    const module = this.names.resolve(prefix);
    if (module === undefined) throw new SyntaxError(`prefix "${prefix}" is not imported`);
    return { modules: [module], name: name === '*' ? undefined : name };
  }

  private predicates(): Expression[] {
    const predicates: Expression[] = [];
    while (this.accept('[')) {
      predicates.push(this.binary());
      this.expect(']');
    }
    return predicates;
  }

  private primary(): Expression | undefined {
    const token = this.peek();
    if (/^(?:['"].|\.?\d)/s.test(token)) {
      this.position++;
      return { kind: 'literal', value: /^['"]/.test(token) ? token.slice(1, -1) : Number(token) };
    }
    if (this.accept('(')) {
      const inner = this.binary();
      this.expect(')');
      return inner;
    }
    return NAME.test(token) && this.peek(1) === '(' && !NODE_TYPES.includes(token) ? this.call(token) : undefined;
  }

  private call(name: string): Expression {
    const definition = FUNCTIONS.get(name);
    if (!definition) throw new SyntaxError(`there is no function "${name}"${suggestion(name, [...FUNCTIONS.keys()])}`);
    this.position += 2;
    const operands: Expression[] = [];
    while (!this.accept(')')) {
      if (operands.length > 0) this.expect(',');
      operands.push(this.binary());
    }
    const { least, most, takesNodes } = definition;
    if (operands.length < least || operands.length > most)
      throw new SyntaxError(`${name}() cannot take ${operands.length} arguments`);
    // An omitted argument defaults to the context node.
    if (operands.length < most && least === 0)
      operands.push({ kind: 'path', start: 'context', filters: [], steps: [] });
    const [first, second] = operands;
    if (first && takesNodes) requireNodeSet(first, `${name}()`);
    if (second?.kind === 'literal') operands[1] = this.checkedLiteral(name, second);
    return { kind: 'call', name, operands };
  }

  private checkedLiteral(name: string, literal: Expression & { kind: 'literal' }): Expression {
    const text = String(literal.value);
    const { ancestry, resolve, imported = [] } = this.names;
    if (name === 're-match') compilePattern(text);
    if (!name.startsWith('derived-from') || ancestry.has(qualifyIdentity(text, resolve))) return literal;
    // Published modules omit the prefix of an imported identity, which is unambiguous if only one has the name.
    const [only, other] = imported.map((module) => `${module}:${text}`).filter((identity) => ancestry.has(identity));
    if (only === undefined || other !== undefined) throw new SyntaxError(`identity "${text}" is not defined`);
    return { kind: 'literal', value: only };
  }
}

/** Throws a `SyntaxError` for everything that could go wrong later, so that evaluation never fails. */
export function parseXPath(text: string, names: Names): XPath {
  return { ...names, text: text.trim().replace(/\s+/g, ' '), expression: new Parser(text, names).whole() };
}
