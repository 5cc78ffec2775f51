import { type Network, nameOf, switchLabel } from '../../fleet/network.js';
import { dataOf, type EntrySource, entryChanges, nodeChanges, textOf } from '../../forwarding/state/changes.js';
import type { Entry } from '../../forwarding/state/entry.js';
import { type EntryId, entryIdAt, entryName, entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { entryLabel, recordLabel } from '../../model/summaries.js';
import { sameData } from '../../yang/data/data.js';
import { formatPath, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { countUpTo, type Diagnostic, describePosition, kindOfMessage, type SourcePosition } from './diagnostics.js';
import type { SwitchLines } from './switch-lines.js';
import type { FileTree } from './trees.js';

interface Extent extends SourcePosition {
  /** For an entry in a tree, the offset at which the next entry begins. Absent for a line. */
  readonly end?: number;
}

/**
 * Maps a position in an entry's text to the file, or returns -1. Only words are compared, because escapes and folded
 * lines change the rest.
 */
function offsetInText(written: string, text: string, position: number): number {
  const leaf = /\btext["']?\s*:\s*["']?|<(?:[\w.-]+:)?text\b[^<>]*>/.exec(written);
  let at = leaf ? leaf.index + leaf[0].length : 0;
  let behind = 0;
  for (const { 0: word, index } of text.matchAll(/\w+/g)) {
    if (index > position) break;
    const found = written.indexOf(word, at);
    if (found < 0) return -1;
    [at, behind] = [found + word.length, index + word.length];
  }
  return Math.min(at + position - behind, written.length);
}

interface FilesRead {
  /** Absent if all the files hold lines, because reading those needs no schema. */
  readonly schema: Schema | undefined;
  readonly trees: readonly FileTree[];
  readonly network: Network;
  /** Whether one position in a file can stand for entries of several switches. */
  readonly isShared: boolean;
}

/** Finds where in the files each entry was written. Positions are computed on first use. */
export class EntryPositions {
  /** The line of each entry, by switch. */
  private readonly lines: Map<string, { text: SwitchLines; byId: ReadonlyMap<EntryId, number> }> = new Map();
  /** Positions that the controller has reported, by path. */
  private readonly reported: Map<string, SourcePosition> = new Map();
  private byPath: Map<string, Extent> | undefined;
  private schema: Schema | undefined;

  constructor(private readonly files: FilesRead) {
    this.schema = files.schema;
  }

  /** Records the lines of a switch's entries, which were compiled with `schema`. */
  addLines(schema: Schema, text: SwitchLines, byId: ReadonlyMap<EntryId, number>): void {
    this.schema = schema;
    this.lines.set(text.nodeId, { text, byId });
  }

  addReported(path: string, at: SourcePosition): void {
    this.reported.set(path, at);
  }

  pathOf(nodeId: string, id: EntryId): string {
    return formatPath(entryPath(nodePath(this.schema as Schema, nodeId), id));
  }

  /** `path` has the form that status uses. */
  find(path: string = ''): Extent | undefined {
    if (this.reported.has(path) || !this.schema) return this.reported.get(path);
    const steps = parsePath(this.schema, path);
    const lines = this.lines.get(String(steps[1]?.keys?.[0]));
    const line = lines?.byId.get(entryIdAt(steps) as EntryId);
    this.byPath ??= new Map(Array.from(this.inTrees(), (each) => [each.path, each.at]));
    return line === undefined ? this.byPath.get(path) : lines?.text.locate(line);
  }

  /** If the entry is in no file, the message names it instead of a position. */
  warning(path: string | undefined, text: string | undefined): Diagnostic {
    const at = this.find(path);
    const message = at ? String(text) : `${entryLabel(path)}: ${text}`;
    const { network, isShared } = this.files;
    if (!isShared) return { severity: 'warning', message, at };
    const [nodeId = ''] = recordLabel(path).split(' ');
    const likeness = at && nameOf(network, nodeId) && kindOfMessage(message);
    return { severity: 'warning', message: `on ${switchLabel(network, nodeId)}: ${message}`, at, likeness };
  }

  /** Points at the error in the entry's text, or else at the leaf that the reason names, if it can be found. */
  errorOf(nodeId: string, { id, source, problem }: Entry, reason: string = problem?.reason ?? ''): Diagnostic {
    const at = this.find(this.pathOf(nodeId, id));
    const inText = problem?.inText;
    const message = `${entryName(id)}: ${inText?.problem ?? reason}`;
    if (!at) return { severity: 'error', message: `${nodeId} ${message}` };
    const written = at.file.text.slice(at.offset, at.end);
    const leaf = /"(?:[^"]*\/)?([^"/]+)"/.exec(reason)?.[1] ?? '';
    const found = inText ? offsetInText(written, String(textOf(source)), inText.position) : written.indexOf(leaf);
    return { severity: 'error', message, at: { file: at.file, offset: at.offset + Math.max(0, found) } };
  }

  /** Warns of each entry that a later tree replaces with different content under the same id. */
  replaced(): Diagnostic[] {
    if (this.files.trees.length < 2) return [];
    const all = [...this.inTrees()];
    const last = new Map(all.map((each) => [each.path, each]));
    return all.flatMap(({ path, source, at }): Diagnostic | [] => {
      const later = last.get(path);
      if (!later || sameData(dataOf(later.source), dataOf(source))) return [];
      const message = `this entry has no effect: ${describePosition(later.at)} has the same id, and takes its place`;
      return { severity: 'warning', message, at };
    });
  }

  private *inTrees(): Generator<{ path: string; source: EntrySource; at: Extent }> {
    for (const { root, file, offsets } of this.files.trees) {
      const starts = [...offsets.values()].sort((a, b) => a - b);
      for (const node of nodeChanges({}, root)) {
        for (const { id, after = {} } of entryChanges(node)) {
          const offset = offsets.get(after) ?? 0;
          const end = starts[countUpTo(starts, offset)] ?? file.text.length;
          yield { path: this.pathOf(node.nodeId, id), source: after, at: { file, offset, end } };
        }
      }
    }
  }
}
