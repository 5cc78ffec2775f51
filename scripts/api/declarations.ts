// Reads the built package's type declarations, where `@internal` members are gone already.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Node, SyntaxKind } from 'typescript/ast';
import { API, type Checker, ModuleKind, SymbolFlags, type Symbol as TypeSymbol } from 'typescript/sync';

export interface Declared {
  readonly name: string;
  /** Without its `/**` frame. Empty if it has none. */
  readonly comment: string;
  /** Its declaration with the comments of its members. Empty for what is derived from a table, and says nothing. */
  readonly code: string;
  readonly variants: readonly Variant[];
}

/** One member of a union whose `type` tells them apart. */
export interface Variant {
  readonly tag: string;
  readonly members: readonly string[];
}

export interface PackageApi {
  /** By the specifier that imports them. */
  readonly modules: ReadonlyMap<string, readonly Declared[]>;
  /** The package's own types that those mention, and that cannot be imported. */
  readonly mentioned: readonly Declared[];
}

/** These are derived from the codec's tables, so their variants are listed in place of their declarations. */
const UNIONS = ['Action', 'Instruction', 'Message'];
/** Their comments say more than their declarations, which lead into the codec's tables or the generated model. */
const OPAQUE = ['Model', 'MessageInit', 'ActionInit', 'ErrorName', 'FieldName'];
/** Internal, although a public declaration has to name them. */
const INTERNAL = ['PathStep', 'KeyedList'];

function commentOf(statement: Node): string {
  const [, inner = ''] = /^\/\*\*(.*)\*\/$/s.exec(statement.jsDoc?.at(-1)?.getText().trim() ?? '') ?? [];
  return inner.replace(/^ *\* ?/gm, '').trim();
}

function codeOf(statement: Node, ownName: string, name: string): string {
  return statement
    .getText()
    .replace(/^(?:export )?(?:declare )?/, '')
    .replace(ownName, name)
    .replace(/^(?: *\/\*\*(?:(?!\*\/).)*\*\/\n)? *(?:private|protected) [^\n]*\n/gms, '')
    .replace(/^ *#private;\n/m, '')
    .replace(/import\("[^"]*"\)\./g, '')
    .replace(/^(?: {4})+/gm, (indent) => ' '.repeat(indent.length / 2));
}

class DeclarationReader {
  /** All that has been met, in that order. */
  readonly met: Set<TypeSymbol> = new Set();

  constructor(private readonly checker: Checker) {}

  resolved(symbol: TypeSymbol): TypeSymbol {
    return symbol.flags & SymbolFlags.Alias ? this.checker.getAliasedSymbol(symbol) : symbol;
  }

  read(symbol: TypeSymbol, name: string = symbol.name): Declared {
    const statements = this.statementsOf(symbol);
    const comment = statements.map(commentOf).find(Boolean) ?? '';
    const variants = UNIONS.includes(name) ? this.variantsOf(symbol) : [];
    if (variants.length > 0 || OPAQUE.includes(name)) return { name, comment, code: '', variants };
    const derived = statements.some((statement) => /= ValueOf<typeof /.test(statement.getText()));
    if (derived) {
      const members = this.membersOf(this.checker.getDeclaredTypeOfSymbol(symbol));
      return {
        name,
        comment,
        code: `interface ${name} {\n${members.map((each) => `  ${each};\n`).join('')}}`,
        variants,
      };
    }
    for (const statement of statements) this.noteMentions(statement);
    return { name, comment, code: statements.map((each) => codeOf(each, symbol.name, name)).join('\n'), variants };
  }

  private statementsOf({ declarations }: TypeSymbol): Node[] {
    return declarations.map((handle) => {
      const node = handle.resolve() as Node;
      return node.kind === SyntaxKind.VariableDeclaration ? node.parent.parent : node;
    });
  }

  private membersOf(type: Parameters<Checker['getPropertiesOfType']>[0]): string[] {
    const { checker } = this;
    return checker.getPropertiesOfType(type).map((member) => {
      const text = checker.typeToString(checker.getTypeOfSymbol(member));
      const plain = text.replace(/<ArrayBufferLike>| \| undefined$/g, '');
      // A nested structure has the name of the codec's combinator, which tells a reader nothing.
      const shown = /[<{]/.test(plain) ? (plain.endsWith('[]') ? 'object[]' : 'object') : plain;
      return `${member.name}${member.flags & SymbolFlags.Optional ? '?' : ''}: ${shown}`;
    });
  }

  private variantsOf(symbol: TypeSymbol): Variant[] {
    const type = this.checker.getDeclaredTypeOfSymbol(symbol);
    const variants = (type.isUnionType() ? type.getTypes() : []).map((each) => {
      const members = this.membersOf(each);
      const tag = members.find((member) => member.startsWith('type: '))?.slice('type: "'.length, -1) ?? '';
      return { tag, members: members.filter((member) => !/^(?:type|form\?):/.test(member)).sort() };
    });
    return variants.sort((a, b) => a.tag.localeCompare(b.tag, 'en'));
  }

  private noteMentions(node: Node): void {
    const named = node.kind === SyntaxKind.Identifier && this.checker.getSymbolAtLocation(node);
    const symbol = named && this.resolved(named);
    const isType = symbol && symbol.flags & (SymbolFlags.Class | SymbolFlags.Interface | SymbolFlags.TypeAlias);
    if (
      isType &&
      !INTERNAL.includes(symbol.name) &&
      this.statementsOf(symbol)[0]?.getSourceFile().fileName.startsWith(resolve('dist'))
    )
      this.met.add(symbol);
    node.forEachChild((child) => this.noteMentions(child));
  }
}

const byName = (a: Declared, b: Declared): number => a.name.localeCompare(b.name, 'en');

export function readPackageApi(): PackageApi {
  const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  const entries = Object.entries<string>(exports).flatMap(([path, file]) =>
    file.endsWith('.js') ? { specifier: name + path.slice(1), file: resolve(file.replace(/js$/, 'd.ts')) } : [],
  );
  const api = new API();
  try {
    const options = { strict: true, module: ModuleKind.NodeNext, types: ['node'] };
    const { checker } = api
      .createProgram(
        entries.map(({ file }) => file),
        options,
      )
      .getProject();
    const reader = new DeclarationReader(checker);
    const exported = new Set<TypeSymbol>();
    const modules = new Map<string, Declared[]>();
    for (const { specifier, file } of entries) {
      const all = checker.getExportsOfModule(checker.getSymbolOfSourceFile(file) as TypeSymbol).map((alias) => {
        exported.add(reader.resolved(alias));
        return reader.read(reader.resolved(alias), alias.name);
      });
      modules.set(specifier, all.sort(byName));
    }
    const mentioned: Declared[] = [];
    // Reading one adds those that it mentions in turn.
    for (const symbol of reader.met) if (!exported.has(symbol)) mentioned.push(reader.read(symbol));
    return { modules, mentioned: mentioned.sort(byName) };
  } finally {
    api.close();
  }
}
