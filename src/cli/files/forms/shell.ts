// Parses just enough shell syntax for a plain list of commands. Nothing is ever executed.

export interface ShellWord {
  readonly text: string;
  /** The column of the word's text, if it starts on the line's first row. */
  readonly column: number;
}

export interface ShellLine {
  /** The commands that `;` or `&&` separates. */
  readonly commands: readonly (readonly ShellWord[])[];
  /** A line continues on further rows after a backslash or inside quotes. */
  readonly lastRow: number;
  readonly heredoc?: { readonly end: string; readonly expands: boolean };
  /** The first construct that only a real shell could evaluate. */
  readonly obstacle?: { readonly what: string; readonly row: number; readonly column: number };
}

/** Syntax that changes no rule: comments, discarded output, and `|| true` or `|| exit`. */
const WITHOUT_EFFECT = /^(?:#.*|[12&]?>\s*\/dev\/null|2>&1|\|\|\s*(?:true|:|exit(?: \d+)?)(?=\s|;|$))/;
const HEREDOC = /^<<-?\s*(["'\\]?)(\w+)["']?/;
const SEPARATOR = /^(?:;|&&)/;

export const expansionIn = (text: string): string | undefined => /\$(?:\{[^}]*\}?|\w+|\S)|`/.exec(text)?.[0];

class ShellReader {
  readonly commands: ShellWord[][] = [[]];
  heredoc: ShellLine['heredoc'];
  obstacle: ShellLine['obstacle'];
  private readonly firstRow: number;

  constructor(
    private readonly rows: readonly string[],
    public row: number,
    private column: number,
  ) {
    this.firstRow = row;
  }

  private get rest(): string {
    return (this.rows[this.row] ?? '').slice(this.column);
  }

  read(): void {
    while (this.rest !== '') {
      if (this.take(/^\s+/) || this.take(WITHOUT_EFFECT) || this.takeContinuation()) continue;
      const heredoc = this.take(HEREDOC);
      if (heredoc) this.heredoc = { end: heredoc[2] as string, expands: heredoc[1] === '' };
      else if (this.take(SEPARATOR)) this.commands.push([]);
      else this.commands.at(-1)?.push(this.word());
    }
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    const found = pattern.exec(this.rest);
    this.column += found?.[0].length ?? 0;
    return found;
  }

  private nextRow(): void {
    [this.row, this.column] = [this.row + 1, 0];
  }

  private takeContinuation(): boolean {
    if (this.rest.trimEnd() !== '\\') return false;
    this.nextRow();
    // A transcript has the shell's continuation prompt here.
    this.take(/^> /);
    return true;
  }

  private note(what: string): void {
    this.obstacle ??= { what, row: this.row, column: this.column };
  }

  private word(): ShellWord {
    const column = this.row === this.firstRow ? this.column + Number(/^["']/.test(this.rest)) : 0;
    let [text, quote] = ['', ''];
    for (;;) {
      if (quote !== "'" && this.takeContinuation()) continue;
      const { rest } = this;
      const [character = '', next = ''] = rest;
      if (!quote && (/^(?:\s|;|&&|$)/.test(rest) || (text !== '' && rest.startsWith('<<')))) break;
      if (rest === '' && this.row + 1 >= this.rows.length) {
        this.obstacle = { what: 'quotes that never end', row: this.firstRow, column: Math.max(0, column - 1) };
        break;
      }
      if (rest === '') {
        this.nextRow();
        text += ' ';
        continue;
      }
      const isEscape = character === '\\' && (quote === '' || (quote === '"' && /["\\$`]/.test(next)));
      if (isEscape) text += next;
      else if (character === quote) quote = '';
      else if (!quote && /["']/.test(character)) quote = character;
      else {
        if (quote !== "'" && /[$`]/.test(character)) this.note(expansionIn(rest) ?? character);
        if (!quote && /[|&<>()]/.test(character)) this.note(`an unquoted ${character}`);
        text += character;
      }
      this.column += isEscape ? 1 + next.length : character.length;
    }
    return { text, column };
  }
}

export function readShellLine(rows: readonly string[], row: number, column: number): ShellLine {
  const reader = new ShellReader(rows, row, column);
  reader.read();
  const { commands, heredoc, obstacle } = reader;
  const lastRow = Math.min(reader.row, rows.length - 1);
  return { commands: commands.filter(({ length }) => length > 0), lastRow, heredoc, obstacle };
}
