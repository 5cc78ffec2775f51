import { messageOf } from '../common/text.js';
import { IETF_TYPES } from './ietf-types.js';
import { instanceIdentifierType } from './instance-identifier.js';
import type { ModuleSet } from './modules.js';
import type { Schema } from './schema.js';
import { allOf, argumentOf, errorAt, required, type Statement } from './statements.js';
import {
  BINARY,
  BOOLEAN,
  type Bounds,
  bitsType,
  describeBounds,
  EMPTY,
  enumerationType,
  identityrefType,
  inBounds,
  integerType,
  type LeafType,
  restricted,
  STRING,
  unionType,
} from './types.js';

const INTEGER_NAME = /^(u?)int(8|16|32|64)$/;

function fullRange(base: string): readonly [bigint, bigint] | undefined {
  const [, unsigned, bits] = INTEGER_NAME.exec(base) ?? [];
  if (bits === undefined) return undefined;
  const size = 2n ** BigInt(bits);
  return unsigned ? [0n, size - 1n] : [-size / 2n, size / 2n - 1n];
}

function parseBounds(statement: Statement, [min, max]: readonly [bigint, bigint]): Bounds {
  const bound = (text: string): bigint => {
    if (text === 'min' || text === 'max') return text === 'min' ? min : max;
    if (!/^-?\d+$/.test(text) || BigInt(text) < min || BigInt(text) > max)
      throw errorAt(statement, `"${text}" is not a bound within ${min} to ${max}`);
    return BigInt(text);
  };
  return statement.argument.split('|').map((part) => {
    const [low = '', high = low] = part.split('..').map((text) => text.trim());
    return [bound(low), bound(high)];
  });
}

function parsePattern(statement: Statement): RegExp {
  if (statement.argument.includes('-[')) throw errorAt(statement, 'character class subtraction is not supported');
  // In a YANG pattern `^` and `$` are ordinary characters, and `\-` may stand outside a class.
  const source = statement.argument.replace(/\[(?:[^\]\\]|\\.)*\]|\\.|[$^]/g, (token) =>
    token === '\\-' ? '-' : token.length === 1 ? `\\${token}` : token,
  );
  try {
    return new RegExp(`^(?:${source})$`, 'u');
  } catch (error) {
    throw errorAt(statement, messageOf(error));
  }
}

function restrict(type: LeafType, restriction: Statement): LeafType {
  const { keyword } = restriction;
  const range = fullRange(type.base);
  if (keyword === 'range' && range) {
    const bounds = parseBounds(restriction, range);
    return restricted(type, `an integer from ${describeBounds(bounds)}`, (value) =>
      inBounds(value as number | bigint, bounds),
    );
  }
  if (keyword === 'length' && type.base === 'string') {
    const bounds = parseBounds(restriction, [0n, 2n ** 64n - 1n]);
    return restricted(type, `${describeBounds(bounds)} characters`, (value) =>
      inBounds([...String(value)].length, bounds),
    );
  }
  if (keyword === 'pattern' && type.base === 'string') {
    const pattern = parsePattern(restriction);
    const expected = argumentOf(restriction, 'error-message') ?? `text that matches ${restriction.argument}`;
    return restricted(type, expected, (value) => pattern.test(String(value)));
  }
  throw errorAt(restriction, `"${keyword}" cannot restrict this ${type.base}`);
}

export class TypeCompiler {
  private readonly compiled: Map<Statement, LeafType> = new Map();
  private readonly expanding: Set<Statement> = new Set();

  constructor(
    private readonly modules: ModuleSet,
    private readonly schema: Schema,
  ) {}

  /** A grouping's types are compiled once, however often it is used. */
  compile(statement: Statement): LeafType {
    const type = this.compiled.get(statement) ?? this.compileAnew(statement);
    this.compiled.set(statement, type);
    return type;
  }

  private compileAnew(statement: Statement): LeafType {
    const builtIn = this.builtIn(statement);
    const restrictions = builtIn ? ['range', 'length', 'pattern'] : ['range', 'length', 'pattern', 'enum', 'bit'];
    return statement.children
      .filter((child) => restrictions.includes(child.keyword))
      .reduce(restrict, builtIn ?? this.derived(statement));
  }

  /** The `default` statement of a leaf, or else of the nearest typedef behind it. */
  defaultOf(owner: Statement): Statement | undefined {
    const type = required(owner, 'type');
    const [own] = allOf(owner, 'default');
    if (own || this.compile(type).base === type.argument || this.ietf(type)) return own;
    return this.defaultOf(this.modules.definition('typedef', type));
  }

  private ietf(statement: Statement): LeafType | undefined {
    return IETF_TYPES.get(this.modules.split(statement, statement.argument).join(':'));
  }

  private derived(statement: Statement): LeafType {
    const ietf = this.ietf(statement);
    if (ietf) return ietf;
    const typedef = this.modules.definition('typedef', statement);
    if (this.expanding.has(typedef)) throw errorAt(typedef, `typedef "${typedef.argument}" refers to itself`);
    this.expanding.add(typedef);
    const type = this.compile(required(typedef, 'type'));
    this.expanding.delete(typedef);
    return type;
  }

  private builtIn(statement: Statement): LeafType | undefined {
    const names = (keyword: string): string[] => allOf(statement, keyword).map((each) => each.argument);
    const range = fullRange(statement.argument);
    if (range) return integerType(statement.argument, [range]);
    switch (statement.argument) {
      case 'string':
        return STRING;
      case 'binary':
        return BINARY;
      case 'empty':
        return EMPTY;
      case 'boolean':
        return BOOLEAN;
      case 'enumeration':
        return enumerationType(names('enum'));
      case 'bits':
        return bitsType(names('bit'));
      case 'union':
        return unionType(allOf(statement, 'type').map((member) => this.compile(member)));
      case 'identityref':
        return identityrefType(this.identitiesFor(statement));
      case 'instance-identifier':
        if (argumentOf(statement, 'require-instance') !== 'false')
          throw errorAt(statement, 'only "require-instance false" is supported');
        return instanceIdentifierType(this.schema);
      default:
        return undefined;
    }
  }

  private identitiesFor(type: Statement): string[] {
    required(type, 'base');
    const bases = this.basesOf(type);
    return this.modules
      .topLevel('identity')
      .filter((identity) => {
        const ancestors = new Set(this.basesOf(identity));
        for (const ancestor of ancestors) for (const base of this.basesOf(ancestor)) ancestors.add(base);
        return bases.every((base) => ancestors.has(base));
      })
      .map((identity) => `${this.modules.homeOf(identity).module.name}:${identity.argument}`);
  }

  private basesOf(statement: Statement): Statement[] {
    return allOf(statement, 'base').map((base) => this.modules.definition('identity', base));
  }
}
