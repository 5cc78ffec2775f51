import type { Module, Submodule } from '../schema.js';
import type { PrefixResolver } from '../types.js';
import { YangFeatures } from './features.js';
import { checkGrammar } from './grammar.js';
import { IETF_MODULES } from './ietf-types.js';
import { allOf, argumentOf, errorAt, parseStatements, required, type Statement } from './statements.js';

export interface YangSource {
  readonly file: string;
  readonly text: string;
  /** Only the part of a standard module that is needed, so its text is not served. */
  readonly builtIn?: boolean;
  readonly shipped?: boolean;
}

/** A module, or one of its submodules. */
interface ParsedModule {
  readonly module: Module;
  readonly statement: Statement;
  /** Prefix to module name. */
  readonly prefixes: ReadonlyMap<string, string>;
}

interface ParsedFile extends Submodule {
  readonly statement: Statement;
  readonly shipped: boolean;
}

/** People keep copies of these beside their own modules, for other tools to find. */
const COMMONLY_COPIED = [...IETF_MODULES, 'yang-ext'];

function parseFile({ file, text, builtIn, shipped = false }: YangSource): ParsedFile {
  const statement = parseStatements(text, file);
  if (statement.keyword !== 'module' && statement.keyword !== 'submodule')
    throw errorAt(statement, `expected "module" or "submodule", not "${statement.keyword}"`);
  const revision = allOf(statement, 'revision')
    .map((each) => each.argument)
    .sort()
    .at(-1);
  return { name: statement.argument, revision, source: builtIn ? undefined : text, statement, shipped };
}

function prefixesOf(statement: Statement): Map<string, string> {
  const own = statement.keyword === 'module' ? statement : required(statement, 'belongs-to');
  const prefixes = new Map<string, string>();
  for (const each of [own, ...allOf(statement, 'import')]) {
    const prefix = required(each, 'prefix');
    if (prefixes.has(prefix.argument)) throw errorAt(prefix, `prefix "${prefix.argument}" is used twice`);
    prefixes.set(prefix.argument, each.argument);
  }
  return prefixes;
}

/** Parsed modules, and the resolution of the names by which they refer to each other. */
export class ModuleSet {
  /** Shipped modules come first and the others by name, so that nothing depends on the order of the files. */
  readonly byName: Map<string, Module> = new Map();
  readonly features: YangFeatures = new YangFeatures(this);
  private readonly files: Map<string, ParsedFile> = new Map();
  private readonly parts: Map<Statement, ParsedModule> = new Map();

  constructor(sources: readonly YangSource[]) {
    const parsed = sources.map(parseFile);
    const added = parsed
      .filter((file) => !file.shipped)
      .sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
    for (const file of [...parsed.filter(({ shipped }) => shipped), ...added]) this.addFile(file);
    const features = new Map<Module, string[]>();
    for (const file of this.files.values()) {
      if (file.statement.keyword !== 'module') continue;
      const names: string[] = [];
      features.set(this.addModule(file, names), names);
    }
    for (const { name, statement } of this.files.values()) {
      if (this.parts.has(statement)) continue;
      const owner = required(statement, 'belongs-to').argument;
      throw errorAt(statement, `submodule "${name}" is not included by a loaded module "${owner}"`);
    }
    for (const each of this.topLevel('import')) if (!IETF_MODULES.includes(each.argument)) this.fileFor(each, 'module');
    for (const each of this.topLevel('feature'))
      if (this.features.allow(each)) features.get(this.homeOf(each).module)?.push(each.argument);
  }

  private addFile(file: ParsedFile): void {
    const { name, statement } = file;
    const twin = this.files.get(name);
    if (IETF_MODULES.includes(name) || (twin && COMMONLY_COPIED.includes(name))) return;
    if (twin) {
      const other = twin.shipped ? 'flowkeeper has it already' : `it is also in ${twin.statement.file}`;
      throw errorAt(statement, `${statement.keyword} "${name}" is loaded twice: ${other}`);
    }
    checkGrammar(statement);
    this.files.set(name, file);
  }

  /** The file that an import or an include names. */
  private fileFor(link: Statement, keyword: string): ParsedFile {
    const file = this.files.get(link.argument);
    if (file?.statement.keyword !== keyword) throw errorAt(link, `${keyword} "${link.argument}" is not loaded`);
    const revision = argumentOf(link, 'revision-date');
    if (revision !== undefined && revision !== file.revision)
      throw errorAt(link, `${keyword} "${link.argument}" is loaded, but not in revision ${revision}`);
    return file;
  }

  private addModule(main: ParsedFile, features: readonly string[]): Module {
    const { statement, ...identity } = main;
    const files = new Set([main]);
    for (const file of files) {
      for (const include of allOf(file.statement, 'include')) {
        const included = this.fileFor(include, 'submodule');
        const owner = required(included.statement, 'belongs-to').argument;
        if (owner !== main.name) throw errorAt(include, `submodule "${included.name}" belongs to "${owner}"`);
        files.add(included);
      }
    }
    const namespace = required(statement, 'namespace');
    const rival = [...this.byName.values()].find((other) => other.namespace === namespace.argument);
    if (rival) throw errorAt(namespace, `module "${rival.name}" has this namespace already`);
    const submodules = [...files].slice(1).map(({ name, revision, source }) => ({ name, revision, source }));
    const module = { ...identity, namespace: namespace.argument, features, submodules };
    this.byName.set(module.name, module);
    for (const { statement: top } of files) this.parts.set(top, { module, statement: top, prefixes: prefixesOf(top) });
    return module;
  }

  /** The `module` and `submodule` statements. */
  get tops(): Statement[] {
    return [...this.parts.keys()];
  }

  topLevel(keyword: string): Statement[] {
    return this.tops.flatMap((top) => allOf(top, keyword));
  }

  homeOf(statement: Statement): ParsedModule {
    return statement.parent ? this.homeOf(statement.parent) : (this.parts.get(statement) as ParsedModule);
  }

  /** Resolves the prefixes in a statement's argument. The empty one stands for its own module. */
  resolverAt(statement: Statement): PrefixResolver {
    const { module, prefixes } = this.homeOf(statement);
    return (prefix) => (prefix === '' ? module.name : prefixes.get(prefix));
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

  /** The typedef, grouping, identity or feature that a statement names, from the innermost scope outwards. */
  definition(keyword: string, at: Statement, reference: string = at.argument): Statement {
    const [module, name] = this.split(at, reference);
    const scopes: Statement[] = [];
    if (module === this.homeOf(at).module.name)
      for (let scope = at.parent; scope?.parent; scope = scope.parent) scopes.push(scope);
    for (const part of this.parts.values()) if (part.module.name === module) scopes.push(part.statement);
    const [found, twin] = scopes.flatMap((scope) => allOf(scope, keyword)).filter((each) => each.argument === name);
    if (!found) throw errorAt(at, `${keyword} "${reference}" is not defined`);
    if (twin) throw errorAt(twin, `${keyword} "${name}" is defined twice`);
    return found;
  }

  extension(statement: Statement, qualified: string): Statement | undefined {
    return statement.children.find(
      (child) => child.keyword.includes(':') && this.split(child, child.keyword).join(':') === qualified,
    );
  }
}
