import { type Diagnostic, SourceFile } from '../diagnostics.js';

/**
 * A file that is being rewritten to plain lines. Every rule keeps its row, so that later messages name the right line.
 */
export class FileRewrite {
  readonly rows: string[];

  constructor(
    readonly source: SourceFile,
    private readonly diagnostics: Diagnostic[],
  ) {
    this.rows = source.text.split('\n');
  }

  get result(): SourceFile {
    return new SourceFile(this.source.name, this.rows.join('\n'));
  }

  /** Rows and columns count from 0. */
  refuse(row: number, message: string, column: number = 0): void {
    this.diagnostics.push({ severity: 'error', message, at: this.positionOf(row, column) });
    this.rows[row] = '';
  }

  /** Adds a warning about something that the author may intend. `--strict` ignores it. */
  advise(row: number, message: string): void {
    this.diagnostics.push({ severity: 'warning', isAdvisory: true, message, at: this.positionOf(row, 0) });
  }

  private positionOf(row: number, column: number): Diagnostic['at'] {
    return { file: this.source, offset: this.source.offsetOf(row + 1) + column };
  }
}

/** Rewrites only the text outside quotes, because a quoted port name may contain anything. */
export function outsideQuotes(row: string, rewrite: (text: string) => string): string {
  return row.replace(/("(?:[^"\\]|\\.)*"?)|[^"]+/g, (part, quoted) => quoted ?? rewrite(part));
}

/**
 * Rewrites a rule for OpenFlow 1.0, where `mod_vlan_vid` and `mod_vlan_pcp` change an existing tag and never add a
 * second.
 */
export function withOldVlanMeaning(row: string): string {
  if (/\bpush_vlan\b/.test(row)) return row;
  return outsideQuotes(row, (text) => text.replace(/\bmod_(vlan_(?:vid|pcp))\b/g, 'set_$1'));
}
