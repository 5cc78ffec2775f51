import type { PrefixResolver } from '../prefixes.js';
import type { Module } from '../schema.js';
import { YangFeatures } from './features.js';
import { compareFiles, type ModuleFiles } from './files.js';
import { checkGrammar } from './grammar.js';
import { IETF_MODULES } from './ietf-types.js';
import type { ParsedFile } from './parsed-file.js';
import { allOf, errorAt, required, type Statement, stepsOf } from './statements.js';

/** A module, or one of its submodules. */
interface ParsedModule {
  readonly module: Module;
  readonly statement: Statement;
  /** Maps each prefix to a module name. */
  readonly prefixes: ReadonlyMap<string, string>;
  /** Maps each prefix to the imported revision. */
  readonly imports: ReadonlyMap<string, ParsedFile>;
}

/** The compiler completes a module in place, before anything else sees it. */
type OpenModule = { -readonly [Member in keyof Module]: Module[Member] };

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

/** The parsed modules, and the resolution of the names by which they refer to each other. */
export class ModuleSet {
  /**
   * The revision of each module that is, or would be, implemented. Shipped modules come first, and the others by name.
   */
  readonly byName: Map<string, OpenModule> = new Map();
  readonly features: YangFeatures = new YangFeatures(this);
  private readonly parts: Map<Statement, ParsedModule> = new Map();
  private readonly byFile: Map<ParsedFile, Module> = new Map();

  constructor(private readonly files: ModuleFiles) {
    const { given } = files;
    const first = given.filter(
      (file) => file.statement.keyword === 'module' && given.find(({ name }) => name === file.name) === file,
    );
    const all = new Set(first);
    for (const file of all)
      for (const { statement } of this.withSubmodules(file))
        for (const imported of this.importsOf(statement).values()) all.add(imported);
    for (const file of first) this.addModule(file, false);
    for (const file of [...all].slice(first.length).sort(compareFiles)) this.addModule(file, true);
    const included = new Set([...this.parts.keys()].map(({ argument }) => argument));
    for (const { name, statement } of given) {
      if (included.has(name)) continue;
      const owner = required(statement, 'belongs-to').argument;
      throw errorAt(statement, `submodule "${name}" is not included by a loaded module "${owner}"`);
    }
    for (const each of this.definitions('feature')) {
      const module: OpenModule = this.homeOf(each).module;
      if (this.features.isOn(each)) module.features = [...(module.features ?? []), each.argument];
    }
  }

  private importsOf(top: Statement): Map<string, ParsedFile> {
    const links = allOf(top, 'import').filter(({ argument }) => !IETF_MODULES.includes(argument));
    return new Map(links.map((link) => [required(link, 'prefix').argument, this.files.fileFor(link, 'module')]));
  }

  private withSubmodules(main: ParsedFile): ParsedFile[] {
    const files = new Set([main]);
    for (const file of files) {
      for (const include of allOf(file.statement, 'include')) {
        const included = this.files.fileFor(include, 'submodule');
        const owner = required(included.statement, 'belongs-to').argument;
        if (owner !== main.name) throw errorAt(include, `submodule "${included.name}" belongs to "${owner}"`);
        if (![...files].some(({ name }) => name === included.name)) files.add(included);
      }
    }
    return [...files];
  }

  private addModule(main: ParsedFile, importOnly: boolean): void {
    const { statement, ...identity } = main;
    const files = this.withSubmodules(main);
    for (const file of files) checkGrammar(file.statement);
    const namespace = required(statement, 'namespace');
    const submodules = files.slice(1).map(({ name, revision, source }) => ({ name, revision, source }));
    const module: Module = { ...identity, namespace: namespace.argument, features: [], submodules };
    const first = this.byName.get(main.name);
    const rival = [...this.byName.values()].find((other) => other !== first && other.namespace === module.namespace);
    if (rival) throw errorAt(namespace, `module "${rival.name}" has this namespace already`);
    if (importOnly) Object.assign(module, { importOnly });
    if (first) first.otherRevisions = [...(first.otherRevisions ?? []), module];
    else this.byName.set(module.name, module);
    this.byFile.set(main, module);
    for (const { statement: top } of files)
      if (!this.parts.has(top))
        this.parts.set(top, { module, statement: top, prefixes: prefixesOf(top), imports: this.importsOf(top) });
  }

  /**
   * Implements the modules that a schema path names, as RFC 7950 5.6.5 requires for augments, deviations and leafrefs.
   * Returns whether any of them was only imported before.
   */
  implementTargetsOf(path: Statement): boolean {
    const resolve = this.resolverAt(path);
    const named = (path.argument.match(/[\w.-]+(?=:)/g) ?? []).map((prefix) => this.byName.get(resolve(prefix) ?? ''));
    const added = named.filter((module) => module?.importOnly) as OpenModule[];
    for (const module of added) module.importOnly = undefined;
    return added.length > 0;
  }

  /** The `module` and `submodule` statements of the implemented modules. */
  get tops(): Statement[] {
    return [...this.parts.values()].filter(({ module }) => !module.importOnly).map(({ statement }) => statement);
  }

  topLevel(keyword: string): Statement[] {
    return this.tops.flatMap((top) => allOf(top, keyword));
  }

  /** Like `topLevel`, but includes the modules that are only imported. */
  definitions(keyword: string): Statement[] {
    return [...this.parts.keys()].flatMap((top) => allOf(top, keyword));
  }

  /** Returns the absolute path of an augment or a deviation, with a module name on each step. */
  targetOf(statement: Statement): string {
    const [lead, ...steps] = stepsOf(statement);
    if (lead !== '' || steps.length === 0)
      throw errorAt(statement, `${statement.keyword} target "${statement.argument}" must start with "/"`);
    return steps.map((step) => `/${this.split(statement, step).join(':')}`).join('');
  }

  homeOf(statement: Statement): ParsedModule {
    return statement.parent ? this.homeOf(statement.parent) : (this.parts.get(statement) as ParsedModule);
  }

  /** Resolves the prefixes in a statement's argument. The empty prefix means the statement's own module. */
  resolverAt(statement: Statement): PrefixResolver {
    const { module, prefixes } = this.homeOf(statement);
    return (prefix) => (prefix === '' ? module.name : prefixes.get(prefix));
  }

  /** Splits `prefix:name` or `name`, as written in a statement, into module and name. */
  split(at: Statement, reference: string): readonly [module: string, name: string] {
    const home = this.homeOf(at);
    const colon = reference.indexOf(':');
    if (colon < 0) return [home.module.name, reference];
    const module = home.prefixes.get(reference.slice(0, colon));
    if (module === undefined) throw errorAt(at, `prefix "${reference.slice(0, colon)}" is not imported`);
    return [module, reference.slice(colon + 1)];
  }

  /** Finds the typedef, grouping, identity or feature that a statement names, from the innermost scope outwards. */
  definition(keyword: string, at: Statement, reference: string = at.argument): Statement {
    const [module, name] = this.split(at, reference);
    const home = this.homeOf(at);
    const imported = home.imports.get(reference.slice(0, Math.max(reference.indexOf(':'), 0)));
    const owner = imported ? this.byFile.get(imported) : module === home.module.name && home.module;
    const scopes: Statement[] = [];
    if (owner === home.module) for (let scope = at.parent; scope?.parent; scope = scope.parent) scopes.push(scope);
    for (const part of this.parts.values()) if (part.module === owner) scopes.push(part.statement);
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
