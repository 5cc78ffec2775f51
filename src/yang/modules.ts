import { checkGrammar } from './grammar.js';
import { IETF_MODULES } from './ietf-types.js';
import type { Module } from './schema.js';
import { allOf, argumentOf, errorAt, parseStatements, required, type Statement } from './statements.js';

export interface YangSource {
  readonly file: string;
  readonly text: string;
  /** Only the part of a standard module that is needed, so its text is not served. */
  readonly builtIn?: boolean;
}

export interface ParsedModule {
  readonly module: Module;
  readonly statement: Statement;
  /** Prefix to module name. */
  readonly prefixes: ReadonlyMap<string, string>;
}

function parseModule({ file, text, builtIn }: YangSource): ParsedModule {
  const statement = parseStatements(text, file);
  if (statement.keyword !== 'module') throw errorAt(statement, `expected "module", not "${statement.keyword}"`);
  checkGrammar(statement);
  const revision = allOf(statement, 'revision')
    .map((each) => each.argument)
    .sort()
    .at(-1);
  const module = {
    name: statement.argument,
    namespace: required(statement, 'namespace').argument,
    revision,
    source: builtIn ? undefined : text,
  };
  const prefixed = [statement, ...allOf(statement, 'import')];
  return {
    module,
    statement,
    prefixes: new Map(prefixed.map((each) => [required(each, 'prefix').argument, each.argument])),
  };
}

/** Parsed modules, and the resolution of the names by which they refer to each other. */
export class ModuleSet {
  readonly byName: Map<string, ParsedModule> = new Map();

  constructor(sources: readonly YangSource[]) {
    for (const parsed of sources.map(parseModule)) {
      if (this.byName.has(parsed.module.name))
        throw errorAt(parsed.statement, `module "${parsed.module.name}" is loaded twice`);
      this.byName.set(parsed.module.name, parsed);
    }
    for (const each of this.topLevel('import')) {
      const imported = this.byName.get(each.argument)?.module;
      if (!imported && !IETF_MODULES.includes(each.argument))
        throw errorAt(each, `module "${each.argument}" is not loaded`);
      const revision = argumentOf(each, 'revision-date');
      if (imported && revision !== undefined && revision !== imported.revision) {
        throw errorAt(each, `module "${each.argument}" is loaded, but not in revision ${revision}`);
      }
    }
  }

  topLevel(keyword: string): Statement[] {
    return [...this.byName.values()].flatMap(({ statement }) => allOf(statement, keyword));
  }

  homeOf(statement: Statement): ParsedModule {
    return statement.parent ? this.homeOf(statement.parent) : (this.byName.get(statement.argument) as ParsedModule);
  }

  /** Turns `prefix:name` or `name`, as written in a statement, into its module and name. */
  split(at: Statement, reference: string): readonly [module: string, name: string] {
    const home = this.homeOf(at);
    const colon = reference.indexOf(':');
    if (colon < 0) return [home.module.name, reference];
    const module = home.prefixes.get(reference.slice(0, colon));
    if (module === undefined) throw errorAt(at, `prefix "${reference.slice(0, colon)}" is not imported`);
    return [module, reference.slice(colon + 1)];
  }

  /** The typedef, grouping or identity that a statement's argument names, from the innermost scope outwards. */
  definition(keyword: string, at: Statement): Statement {
    const [module, name] = this.split(at, at.argument);
    let scope = module === this.homeOf(at).module.name ? at.parent : this.byName.get(module)?.statement;
    for (; scope; scope = scope.parent) {
      const found = allOf(scope, keyword).find((each) => each.argument === name);
      if (found) return found;
    }
    throw errorAt(at, `${keyword} "${at.argument}" is not defined or not supported`);
  }

  extension(statement: Statement, qualified: string): Statement | undefined {
    return statement.children.find(
      (child) => child.keyword.includes(':') && this.split(child, child.keyword).join(':') === qualified,
    );
  }
}
