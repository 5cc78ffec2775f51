import type { Module } from '../schema.js';
import { allows, isSingle } from './grammar.js';
import type { ModuleSet } from './modules.js';
import { allOf, errorAt, required, type Statement } from './statements.js';

/** Every node has these properties implicitly, so they can always be replaced. */
const IMPLIED: readonly string[] = ['config', 'mandatory', 'min-elements', 'max-elements'];
const DELETABLE: readonly string[] = ['units', 'must', 'unique', 'default'];
/** These properties only refuse some writes, as a plugin's validator may. */
const NARROWING: readonly string[] = ['must', 'unique', 'max-elements'];

const propertiesOf = (deviate: Statement): Statement[] =>
  deviate.children.filter(({ keyword }) => !keyword.includes(':'));

/** Applies a deviation (RFC 7950 7.20.3.2). Each property keeps its own file and prefixes. */
function deviated(target: Statement, deviate: Statement): Statement {
  const verb = deviate.argument;
  let { children } = target;
  for (const property of propertiesOf(deviate)) {
    const { keyword, argument } = property;
    const refuse = (cause: string): Error =>
      errorAt(property, `cannot ${verb} "${keyword}": ${target.keyword} "${target.argument}" ${cause}`);
    const present = allOf(target, keyword);
    if (!allows(target.keyword, keyword)) throw refuse('can have none');
    if (verb === 'add') {
      if (present.length > 0 && (isSingle(property, target) || keyword === 'units')) throw refuse('has one already');
      children = [...children, property];
    } else if (verb === 'replace') {
      if (keyword === 'must' || keyword === 'unique') throw refuse('may have several; delete one and add another');
      if (present.length === 0 && !IMPLIED.includes(keyword)) throw refuse('has none');
      children = [...children.filter((child) => !present.includes(child)), property];
    } else {
      if (!DELETABLE.includes(keyword)) throw refuse('cannot do without it; replace it');
      const gone = present.find((child) => child.argument === argument);
      if (!gone) throw refuse(`has none that reads "${argument}"`);
      children = children.filter((child) => child !== gone);
    }
  }
  return { ...target, children };
}

/** The controller relies on the names, types and defaults of its own modules, and validates only config. */
function checkHarmless(deviate: Statement, module: Module, isClientConfig: boolean): void {
  const narrows =
    deviate.argument === 'add' && propertiesOf(deviate).every(({ keyword }) => NARROWING.includes(keyword));
  if (narrows && isClientConfig) return;
  throw errorAt(
    deviate,
    `flowkeeper relies on "${deviate.parent?.argument}" as its module "${module.name}" has it; a deviation can only add ${NARROWING.join(', ')} to the config that clients write there`,
  );
}

/** The `deviation` statements that wait for their targets, by schema path. */
export class Deviations {
  readonly waiting: Map<string, readonly Statement[]> = new Map();
  /** For each module, the modules that deviate it. */
  readonly sources: Map<Module, ReadonlySet<Module>> = new Map();

  constructor(private readonly modules: ModuleSet) {
    for (const deviation of modules.topLevel('deviation')) {
      const path = modules.targetOf(deviation);
      required(deviation, 'deviate');
      this.waiting.set(path, [...(this.waiting.get(path) ?? []), deviation]);
    }
  }

  /** Returns a node's statement after its deviations, or undefined if the node is not supported. */
  apply(path: string, statement: Statement, module: Module, isClientConfig: boolean): Statement | undefined {
    if (this.waiting.size === 0) return statement;
    const deviates = (this.waiting.get(path) ?? []).flatMap((deviation) => allOf(deviation, 'deviate'));
    this.waiting.delete(path);
    for (const deviate of deviates) {
      if (module.shipped) checkHarmless(deviate, module, isClientConfig);
      this.sources.set(module, new Set(this.sources.get(module)).add(this.modules.homeOf(deviate).module));
    }
    return deviates.some(({ argument }) => argument === 'not-supported')
      ? undefined
      : deviates.reduce(deviated, statement);
  }
}
