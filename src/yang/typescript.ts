import {
  type ContainerNode,
  type DataNode,
  isParent,
  type Parent,
  POSITION,
  publicSchema,
  type Schema,
} from './schema.js';
import type { LeafType } from './types.js';

// Generates TypeScript types for a schema, in the form in which the broker returns data.

const literal = (text: string): string => JSON.stringify(text);

function leafType({ base, names, members }: LeafType): string {
  if (members) return [...new Set(members.map(leafType))].join(' | ');
  if (names && base !== 'bits') return names.map(literal).join(' | ') || 'never';
  if (/^u?int\d+$/.test(base)) return base.endsWith('64') ? 'bigint' : 'number';
  if (base === 'empty') return 'true';
  return base === 'boolean' ? 'boolean' : 'string';
}

function isRequired(parent: Parent | DataNode, node: DataNode): boolean {
  const isKey = 'kind' in parent && parent.kind === 'list' && parent.keys.includes(node.member);
  if (isKey || node.cases.length > 0 || node.when) return isKey;
  if (node.kind !== 'container') return node.kind === 'leaf' && node.mandatory;
  return !node.presence && [...node.children.values()].some((child) => isRequired(node, child));
}

class Declarations {
  /** Keyed by body, so that a grouping is declared once however often it is used. */
  private readonly names: Map<string, string> = new Map();
  private readonly taken: Set<string> = new Set(['Model', 'List', 'Record']);
  hasLists: boolean = false;

  get text(): string {
    return [...this.names].map(([body, name]) => `interface ${name} {\n${body}}\n`).join('\n');
  }

  object(name: string, parent: Parent): string {
    if (parent.children.size === 0) return 'Record<string, never>';
    const members = [...parent.children.values()].map(
      (node) => `  readonly ${literal(node.member)}${isRequired(parent, node) ? '' : '?'}: ${this.node(node)};\n`,
    );
    const body = members.join('');
    if (!this.names.has(body)) this.names.set(body, this.freshName(name));
    return this.names.get(body) as string;
  }

  private node(node: DataNode): string {
    if (!isParent(node)) return node.kind === 'leaf' ? leafType(node.type) : `readonly (${leafType(node.type)})[]`;
    const object = this.object(node.name, node);
    if (node.kind === 'container') return object;
    this.hasLists = true;
    const keys = node.keys.map((key) => (key === POSITION ? 'number' : this.node(node.children.get(key) as DataNode)));
    return `List<${object}, [${keys.join(', ')}]>`;
  }

  private freshName(name: string): string {
    const stem = name.replace(/(?:^|[-_.]+)(.?)/g, (_, first: string) => first.toUpperCase()).replace(/^(?=\d|$)/, '_');
    let fresh = stem;
    for (let count = 2; this.taken.has(fresh); count++) fresh = `${stem}_${count}`;
    this.taken.add(fresh);
    return fresh;
  }
}

/** Generates a module that exports the type `Model`. `home` is the module from which it imports `List`. */
export function typeScriptOf(schema: Schema, home: string): string {
  const declarations = new Declarations();
  const side = (rpc: ContainerNode, name: string): string =>
    `readonly ${name}: ${declarations.object(`${rpc.name}-${name}`, rpc.children.get(name) as ContainerNode)}`;
  const data = declarations.object('data', publicSchema(schema).root);
  const rpcs = [...schema.rpcs, ...schema.actions].map(
    ([name, rpc]) => `    readonly ${literal(name)}: { ${side(rpc, 'input')}; ${side(rpc, 'output')} };\n`,
  );
  const notifications = [...schema.notifications].map(
    ([name, node]) => `    readonly ${literal(name)}: ${declarations.object(node.name, node)};\n`,
  );
  return `// Written by "flowkeeper types" from YANG modules. Change those, not this.
${declarations.hasLists ? `import type { List } from ${literal(home)};\n` : ''}
/** The data, RPCs and notifications of a set of YANG modules, by their names. Typed paths and calls follow it. */
export type Model = {
  readonly data: ${data};
  readonly rpcs: {\n${rpcs.join('')}  };
  readonly notifications: {\n${notifications.join('')}  };
};

${declarations.text}`;
}
