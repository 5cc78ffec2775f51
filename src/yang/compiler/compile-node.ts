import { anydataType } from '../encoding/anydata.js';
import {
  type Condition,
  type ContainerNode,
  type DataNode,
  type LeafNode,
  type ListNode,
  type Module,
  POSITION,
  type Schema,
} from '../schema.js';
import { ANYDATA, type LeafType } from '../types.js';
import { parseXPath } from '../xpath/parser.js';
import type { XPath } from '../xpath/syntax.js';
import { TypeCompiler } from './compile-type.js';
import { Identities } from './identities.js';
import type { ModuleSet } from './modules.js';
import { allOf, argumentOf, errorAt, flag, parsedAt, required, type Statement } from './statements.js';

/** The members of a node that follow from its place in the schema. */
export type Placement = Pick<DataNode, 'name' | 'module' | 'member' | 'config' | 'cases' | 'when'>;

export const withoutPrefix = (name: string): string => name.slice(name.indexOf(':') + 1);

const isUserOrdered = (statement: Statement): boolean => argumentOf(statement, 'ordered-by') === 'user';

function counts(statement: Statement): Pick<ListNode, 'minElements' | 'maxElements'> {
  const [minElements, maxElements] = ['min-elements', 'max-elements'].map(
    (keyword) => Number(argumentOf(statement, keyword)) || undefined,
  );
  if (minElements && maxElements && minElements > maxElements)
    throw errorAt(statement, '"min-elements" exceeds "max-elements"');
  return { minElements, maxElements };
}

/** A spread followed by more members is ten times slower, and a schema has some 30,000 nodes. */
function placed<const Own extends object>(placement: Placement, own: Own): Placement & Own {
  return Object.assign(own, placement);
}

/** Compiles one statement into one node, without its children. */
export class NodeCompiler {
  readonly types: TypeCompiler;
  private readonly identities: Identities;

  constructor(
    readonly modules: ModuleSet,
    private readonly schema: Schema,
  ) {
    this.identities = new Identities(modules);
    this.types = new TypeCompiler(modules, this.identities, schema);
  }

  /** Unprefixed names are looked up in the `local` modules. */
  xpath(statement: Statement, ...local: Module[]): XPath {
    const resolve = this.modules.resolverAt(statement);
    const imported = [...this.modules.homeOf(statement).prefixes.values()];
    const names = {
      resolve,
      imported,
      localModules: local.map(({ name }) => name),
      ancestry: this.identities.ancestry,
    };
    return parsedAt(statement, (text) => parseXPath(text, names));
  }

  /** Adds a statement's `when` to the inherited conditions. */
  conditions(
    inherited: readonly Condition[] | undefined,
    statement: Statement,
    ...local: Module[]
  ): readonly Condition[] | undefined {
    const [when] = allOf(statement, 'when');
    const onParent = ['uses', 'augment', 'choice', 'case'].includes(statement.keyword);
    return when ? [...(inherited ?? []), { xpath: this.xpath(when, ...local), onParent }] : inherited;
  }

  private musts(statement: Statement | undefined, { module }: Placement): DataNode['must'] {
    return (statement ? allOf(statement, 'must') : []).map((must) => ({
      xpath: this.xpath(must, module),
      message: argumentOf(must, 'error-message'),
      appTag: argumentOf(must, 'error-app-tag'),
    }));
  }

  has(statement: Statement, extension: string): boolean {
    return this.modules.extension(statement, `flowkeeper-extensions:${extension}`) !== undefined;
  }

  private context(owner: Statement, keyword: string): string | undefined {
    const statement = this.modules.extension(owner, `yang-ext:${keyword}`);
    if (!statement) return undefined;
    this.modules.definition('identity', statement);
    return this.modules.split(statement, statement.argument).join(':');
  }

  container(statement: Statement | undefined, placement: Placement): ContainerNode {
    return placed(placement, {
      kind: 'container',
      must: this.musts(statement, placement),
      presence: statement !== undefined && argumentOf(statement, 'presence') !== undefined,
      internal: statement !== undefined && this.has(statement, 'internal'),
      yieldsName: statement !== undefined && this.has(statement, 'yields-name'),
      readOnly: statement !== undefined && this.has(statement, 'read-only'),
      children: new Map(),
      choices: [],
    });
  }

  list(statement: Statement, placement: Placement, isStored: boolean): ListNode {
    const key = isStored ? required(statement, 'key').argument : argumentOf(statement, 'key');
    // A list without keys keeps its document order anyway.
    const userOrdered = key !== undefined && isUserOrdered(statement);
    const storedWhole = !userOrdered && this.has(statement, 'stored-whole');
    const { minElements, maxElements } = counts(statement);
    return placed(placement, {
      minElements,
      maxElements,
      kind: 'list',
      must: this.musts(statement, placement),
      keys: key?.trim().split(/\s+/).map(withoutPrefix) ?? [POSITION],
      numbered: key === undefined || this.has(statement, 'numbered'),
      userOrdered,
      storedWhole,
      packed: storedWhole && this.has(statement, 'packed'),
      unique: undefined,
      context: this.context(statement, 'context-instance'),
      children: new Map(),
      choices: [],
    });
  }

  /** The default and a leafref's type need the whole schema, so `link` fills them in later. */
  leaf(statement: Statement, placement: Placement, isStored: boolean): LeafNode {
    const { keyword } = statement;
    const anydata = (): LeafType => (isStored && !placement.module.shipped ? anydataType(this.schema) : ANYDATA);
    const { minElements, maxElements } = counts(statement);
    return placed(placement, {
      minElements,
      maxElements,
      kind: keyword === 'leaf-list' ? keyword : 'leaf',
      must: this.musts(statement, placement),
      type: keyword.startsWith('any') ? anydata() : this.types.compile(required(statement, 'type')),
      mandatory: flag(statement, 'mandatory') ?? false,
      default: undefined,
      defaults: undefined,
      userOrdered: isUserOrdered(statement),
      distinct: keyword === 'leaf-list' && isStored,
      context: this.context(statement, 'context-reference'),
    });
  }
}
