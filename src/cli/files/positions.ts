import { entryChanges, nodeChanges } from '../../forwarding/state/changes.js';
import type { Entry } from '../../forwarding/state/entry.js';
import { type EntryId, entryName, entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { entryLabel } from '../../model/summaries.js';
import { formatPath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { countUpTo, type Diagnostic, type SourcePosition } from './diagnostics.js';
import type { FileTree } from './trees.js';

interface Extent extends SourcePosition {
  /** Of an entry in a tree: where the next one begins. A line has none. */
  readonly end?: number;
}

/** Where in the files each entry was written. Nothing is worked out until someone asks. */
export class EntryPositions {
  readonly trees: FileTree[] = [];
  readonly lines: { readonly nodeId: string; readonly positions: ReadonlyMap<EntryId, SourcePosition> }[] = [];
  private byPath: Map<string, Extent> | undefined;

  constructor(private readonly schema: Schema) {}

  pathOf(nodeId: string, id: EntryId): string {
    return formatPath(entryPath(nodePath(this.schema, nodeId), id));
  }

  /** `path` is as status gives it. */
  find(path: string = ''): Extent | undefined {
    this.byPath ??= this.index();
    return this.byPath.get(path);
  }

  /** An entry that is in no file is named instead. */
  warning(path: string | undefined, text: string | undefined): Diagnostic {
    const at = this.find(path);
    return { severity: 'warning', message: at ? String(text) : `${entryLabel(path)}: ${text}`, at };
  }

  /** At the place in its text, or at the leaf that the cause names, if that can be found. */
  errorOf(nodeId: string, { id, source, problem }: Entry, reason: string = problem?.reason ?? ''): Diagnostic {
    const at = this.find(this.pathOf(nodeId, id));
    const inText = problem?.inText;
    const message = `${entryName(id)}: ${inText?.problem ?? reason}`;
    if (!at) return { severity: 'error', message: `${nodeId} ${message}` };
    const written = at.file.text.slice(at.offset, at.end);
    const clue = inText
      ? String(source.text).slice(0, inText.position + 1)
      : /"(?:[^"]*\/)?([^"/]+)"/.exec(reason)?.[1];
    const found = clue ? written.indexOf(clue) : -1;
    const offset = at.offset + (found < 0 ? 0 : found + (inText?.position ?? 0));
    return { severity: 'error', message, at: { file: at.file, offset } };
  }

  private index(): Map<string, Extent> {
    const byPath = new Map<string, Extent>();
    for (const { root, file, offsets } of this.trees) {
      const starts = [...offsets.values()].sort((a, b) => a - b);
      for (const node of nodeChanges({}, root)) {
        for (const { id, after = {} } of entryChanges(node)) {
          const offset = offsets.get(after) ?? 0;
          byPath.set(this.pathOf(node.nodeId, id), {
            file,
            offset,
            end: starts[countUpTo(starts, offset)] ?? file.text.length,
          });
        }
      }
    }
    for (const { nodeId, positions } of this.lines)
      for (const [id, at] of positions) byPath.set(this.pathOf(nodeId, id), at);
    return byPath;
  }
}
