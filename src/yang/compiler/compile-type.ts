import { decimalType } from '../data/decimal.js';
import { instanceIdentifierType } from '../data/instance-identifier.js';
import type { Schema } from '../schema.js';
import {
  BINARY,
  BOOLEAN,
  bitsType,
  EMPTY,
  enumerationType,
  identityrefType,
  integerType,
  type LeafType,
  STRING,
  unionType,
} from '../types.js';
import type { Identities } from './identities.js';
import { IETF_DEFAULTS, IETF_TYPES, RFC_9911 } from './ietf-types.js';
import type { ModuleSet } from './modules.js';
import { restrict } from './restrictions.js';
import { allOf, argumentOf, errorAt, flag, required, type Statement } from './statements.js';

const PLAIN_TYPES = [STRING, BINARY, EMPTY, BOOLEAN];
const INTEGER_NAME = /^(u?)int(8|16|32|64)$/;

/** The statement that each built-in type requires, and that a derived type cannot repeat. */
const DEFINED_BY: ReadonlyMap<string, string> = new Map(
  Object.entries({
    enumeration: 'enum',
    bits: 'bit',
    union: 'type',
    identityref: 'base',
    leafref: 'path',
    decimal64: 'fraction-digits',
  }),
);

function fullRange(base: string): readonly [bigint, bigint] | undefined {
  const [, unsigned, bits] = INTEGER_NAME.exec(base) ?? [];
  if (bits === undefined) return undefined;
  const size = 2n ** BigInt(bits);
  return unsigned ? [0n, size - 1n] : [-size / 2n, size / 2n - 1n];
}

/** Assigns the numbers of enums or bits. A missing number is one more than the highest so far. */
function numbered(items: readonly Statement[], keyword: string): Map<string, number> {
  const numbers = new Map<string, number>();
  let next: number | undefined;
  for (const item of items) {
    const text = argumentOf(item, keyword) ?? String(next ?? 0);
    const value = Number(text);
    if (!/^-?\d+$/.test(text)) throw errorAt(item, `${keyword} "${text}" is not an integer`);
    if (numbers.has(item.argument) || [...numbers.values()].includes(value))
      throw errorAt(item, `${item.keyword} "${item.argument}" repeats a name or a ${keyword}`);
    numbers.set(item.argument, value);
    next = Math.max(next ?? value, value + 1);
  }
  return numbers;
}

const itemKeyword = ({ base }: LeafType): string => (base === 'bits' ? 'bit' : base === 'enumeration' ? 'enum' : '');

export class TypeCompiler {
  /** The oldest revision of the built-in typedefs that includes all those used so far. */
  ietfRevision: string = '2013-07-15';
  private readonly compiled: Map<Statement, LeafType> = new Map();
  private readonly expanding: Set<Statement> = new Set();

  constructor(
    private readonly modules: ModuleSet,
    private readonly identities: Identities,
    private readonly schema: Schema,
  ) {}

  /** A grouping's types are compiled once, however often it is used. */
  compile(statement: Statement): LeafType {
    const type = this.compiled.get(statement) ?? this.compileAnew(statement);
    this.compiled.set(statement, type);
    return type;
  }

  private compileAnew(statement: Statement): LeafType {
    const definer = DEFINED_BY.get(statement.argument);
    if (definer) required(statement, definer);
    let type = this.builtIn(statement) ?? this.derived(statement);
    for (const child of statement.children) {
      const { keyword } = child;
      if (['range', 'length', 'pattern'].includes(keyword))
        type = restrict(type, child, this.modules.homeOf(child).module.shipped === true);
      else if (keyword === 'require-instance' && type.requireInstance !== undefined)
        type = { ...type, requireInstance: flag(statement, keyword) };
      else if (keyword !== definer && !keyword.includes(':') && !(type.names && keyword === itemKeyword(type)))
        throw errorAt(child, `"${keyword}" cannot restrict this ${type.base}`);
    }
    return this.withItems(type, statement);
  }

  /** Keeps the enums or bits that a type statement lists, and whose features are on. */
  private withItems(type: LeafType, statement: Statement): LeafType {
    const items = allOf(statement, itemKeyword(type));
    if (items.length === 0) return type;
    for (const item of items) {
      const value = argumentOf(item, 'value');
      if (
        !type.names?.includes(item.argument) ||
        (value !== undefined && Number(value) !== type.values?.get(item.argument))
      )
        throw errorAt(
          item,
          `${item.keyword} "${item.argument}" is not in the type that it restricts, or has another value`,
        );
    }
    const names = items.filter((item) => this.modules.features.allow(item)).map((item) => item.argument);
    return type.values
      ? enumerationType(new Map([...type.values].filter(([name]) => names.includes(name))))
      : bitsType(names);
  }

  /** Returns the `default` statements of the nearest typedef of a leaf that has any. */
  inheritedDefaults(owner: Statement): Statement[] {
    const type = required(owner, 'type');
    const builtIn = IETF_DEFAULTS.get(this.qualified(type));
    if (builtIn !== undefined) return [{ ...type, argument: builtIn }];
    if (this.compile(type).base === type.argument || IETF_TYPES.has(this.qualified(type))) return [];
    const typedef = this.modules.definition('typedef', type);
    const own = allOf(typedef, 'default');
    return own.length > 0 ? own : this.inheritedDefaults(typedef);
  }

  private qualified(statement: Statement): string {
    return this.modules.split(statement, statement.argument).join(':');
  }

  private derived(statement: Statement): LeafType {
    const ietf = IETF_TYPES.get(this.qualified(statement));
    if (RFC_9911.has(this.qualified(statement))) this.ietfRevision = '2025-12-22';
    if (ietf) return ietf;
    const typedef = this.modules.definition('typedef', statement);
    if (this.expanding.has(typedef)) throw errorAt(typedef, `typedef "${typedef.argument}" refers to itself`);
    this.expanding.add(typedef);
    const type = this.compile(required(typedef, 'type'));
    this.expanding.delete(typedef);
    return type;
  }

  private builtIn(statement: Statement): LeafType | undefined {
    const range = fullRange(statement.argument);
    if (range) return integerType(statement.argument, [range]);
    switch (statement.argument) {
      case 'enumeration':
        return enumerationType(numbered(allOf(statement, 'enum'), 'value'));
      case 'bits':
        return bitsType([...numbered(allOf(statement, 'bit'), 'position').keys()]);
      case 'union':
        return unionType(allOf(statement, 'type').map((member) => this.compile(member)));
      case 'identityref':
        return identityrefType(this.identities.derivedFromBasesOf(statement));
      case 'instance-identifier':
        return instanceIdentifierType(this.schema);
      case 'leafref':
        return { ...STRING, base: 'leafref', pendingPath: required(statement, 'path'), requireInstance: true };
      case 'decimal64': {
        const digits = required(statement, 'fraction-digits');
        if (!/^(?:[1-9]|1[0-8])$/.test(digits.argument)) throw errorAt(digits, '"fraction-digits" must be 1 to 18');
        return decimalType(Number(digits.argument));
      }
      default:
        return PLAIN_TYPES.find(({ base }) => base === statement.argument);
    }
  }
}
