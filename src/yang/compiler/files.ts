import { IETF_MODULES } from './ietf-types.js';
import type { ParsedFile } from './parsed-file.js';
import { notReplaced } from './replaced-modules.js';
import { allOf, argumentOf, errorAt, parseStatements, type Statement } from './statements.js';

export interface YangSource {
  readonly file: string;
  readonly text: string;
  /** Set for the needed part of a standard module, whose text is therefore not served. */
  readonly builtIn?: boolean;
  readonly shipped?: boolean;
}

/** Returns the files on the search path that have the name of a module or submodule. */
export type SearchPath = (name: string) => readonly YangSource[];

export function parseFile({ file, text, builtIn, shipped = false }: YangSource): ParsedFile {
  const statement = parseStatements(text, file);
  if (statement.keyword !== 'module' && statement.keyword !== 'submodule')
    throw errorAt(statement, `expected "module" or "submodule", not "${statement.keyword}"`);
  const revision = allOf(statement, 'revision')
    .map((each) => each.argument)
    .sort()
    .at(-1);
  return { name: statement.argument, revision, source: builtIn ? undefined : text, statement, shipped };
}

const compareText = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

/** Sorts by name, and then newest first. */
export const compareFiles = (a: ParsedFile, b: ParsedFile): number =>
  compareText(a.name, b.name) || compareText(b.revision ?? '', a.revision ?? '');

/** Resolves a module name to a file: one that was given, or else one on the search path. */
export class ModuleFiles {
  /** Shipped files come first, so that nothing depends on the order of the others. */
  readonly given: ParsedFile[] = [];
  private readonly found: Map<string, readonly ParsedFile[]> = new Map();

  constructor(
    sources: readonly YangSource[],
    private readonly search: SearchPath,
  ) {
    const parsed = sources.map(parseFile);
    const added = parsed.filter((file) => !file.shipped).sort(compareFiles);
    const shipped = parsed.filter((file) => file.shipped);
    for (const file of [...notReplaced(shipped, added), ...added]) this.add(file);
  }

  /** Returns the file that an import or an include names. */
  fileFor(link: Statement, keyword: string): ParsedFile {
    const name = link.argument;
    const revision = argumentOf(link, 'revision-date');
    const given = this.given.filter((file) => file.name === name);
    const fits = (file: ParsedFile): boolean =>
      file.statement.keyword === keyword && (revision === undefined || revision === file.revision);
    // A built-in module lacks its typedefs and groupings, so a complete copy is preferred.
    const file =
      given.find((each) => each.source !== undefined && fits(each)) ?? this.onPath(name).find(fits) ?? given.find(fits);
    if (file) return file;
    const isKnown = revision !== undefined && given.length + this.onPath(name).length > 0;
    throw errorAt(
      link,
      `${keyword} "${name}" is ${isKnown ? `loaded, but not in revision ${revision}` : 'not loaded'}`,
    );
  }

  private onPath(name: string): readonly ParsedFile[] {
    if (!this.found.has(name)) {
      const files = this.search(name).map(parseFile);
      this.found.set(name, files.filter((file) => file.name === name).sort(compareFiles));
    }
    return this.found.get(name) as readonly ParsedFile[];
  }

  private add(file: ParsedFile): void {
    const { name, statement } = file;
    const twin = this.given.find(
      (other) =>
        other.name === name && other.source !== undefined && (other.shipped || other.revision === file.revision),
    );
    // Users keep copies of these beside their own modules for other tools, so they are ignored.
    if (IETF_MODULES.includes(name) || (twin && name === 'yang-ext')) return;
    if (twin && !twin.shipped && twin.source === file.source) return;
    if (twin) {
      const other = twin.shipped ? 'flowkeeper has it already' : `it is also in ${twin.statement.file}`;
      throw errorAt(statement, `${statement.keyword} "${name}" is loaded twice: ${other}`);
    }
    this.given.push(file);
  }
}
