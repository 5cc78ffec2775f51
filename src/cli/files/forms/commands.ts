// Reads files of `ovs-ofctl` commands: scripts, terminal transcripts, and the input of `ovs-ofctl bundle`.

import { listSome } from '../../../common/text.js';
import { isDumpRow } from './dumps.js';
import {
  bridgeNameIn,
  type CommandEffect,
  type EmptiedKind,
  effectOf,
  needsShell,
  ONLY_ADDITIONS,
} from './ofctl-command.js';
import { type FileRewrite, withOldVlanMeaning } from './rewrite.js';
import { expansionIn, readShellLine, type ShellLine } from './shell.js';

export interface CommandOptions {
  readonly prune?: boolean;
  /** The value of `--bridge`, which selects among the bridges of a file. */
  readonly bridge?: string;
}

const PROMPT =
  /^(?:\([\w.-]+\) )?(?:[$%❯](?= |$)|mininet>|(?:[\w.-]+@[\w.-]+(?:[: ][^\s$#%]*)? ?|\[[\w.-]+@[^\]\n]*\] ?|(?:ba)?sh-[\d.]+)[$#%])/m;
const SCRIPT = /^#!.*\b(?:ba|da|z|k)?sh\b|^[^#\n"]*\bovs-(?:of|vs)ctl\s/m;
const BUNDLE_ROW =
  /^[ \t]*(flow|group|packet-out)[ \t]+(?![:\s])(?:(add_or_mod|add|(?:modify|delete)(?:_strict)?|(?:insert|remove)_bucket)\b[ \t,]*)?/m;
/** Mininet's `dpctl` prints this heading above each switch's output. */
const SWITCH_HEADING = /^\*\*\* (\S+) -+$/;

export const hasCommands = (text: string): boolean =>
  SCRIPT.test(text) || PROMPT.test(text) || BUNDLE_ROW.test(text) || text.startsWith('*** ');

const kindOfRule = (text: string): EmptiedKind =>
  /\bgroup_id=/.test(text) ? 'group' : /^\s*meter=/.test(text) ? 'meter' : 'flow';

class CommandReader {
  /** The rows of each bridge's rules. */
  private readonly ruleRows: Map<string | undefined, number[]> = new Map();
  /** The bridge that rows without a command belong to. */
  private bridge: string | undefined;

  constructor(
    private readonly file: FileRewrite,
    private readonly options: CommandOptions,
  ) {}

  read(): void {
    const { rows } = this.file;
    const isScript = SCRIPT.test(rows.filter((row) => !PROMPT.test(row)).join('\n'));
    for (let row = 0; row < rows.length; row++) {
      const text = rows[row] as string;
      const [prompt, heading] = [PROMPT.exec(text)?.[0], SWITCH_HEADING.exec(text)];
      if (heading) [this.bridge, rows[row]] = [heading[1], ''];
      else if (/^\s*(?:#|$)/.test(text)) continue;
      else if (prompt || (isScript && !isDumpRow(text))) row = this.takeLine(row, prompt?.length ?? 0);
      else this.takeRow(row, false);
    }
    this.chooseBridge();
  }

  /** Reads one shell line, and returns its last row. */
  private takeLine(row: number, column: number): number {
    const { file } = this;
    const { rows } = file;
    const line = readShellLine(rows, row, column);
    const { obstacle, lastRow } = line;
    const isEnd =
      /^exit\b/.test(rows[row] as string) &&
      !rows
        .slice(row + 1)
        .join('')
        .trim();
    const effects = isEnd ? [] : line.commands.map((command) => effectOf(command, column > 0));
    rows.fill('', row, lastRow + 1);
    // A dump that is typed at a prompt is often piped through grep.
    const isLook = effects.every(({ does }) => does === 'dump') && obstacle?.what === 'an unquoted |' && column > 0;
    if (obstacle && !isLook) file.refuse(obstacle.row, needsShell(obstacle.what), obstacle.column);
    else if (effects.filter(({ does }) => does === 'add').length > 1)
      file.refuse(row, 'give each rule a line of its own');
    else for (const effect of effects) this.takeEffect(effect, row, line);
    const input = effects.find(({ does }) => does === 'add-input');
    return line.heredoc ? this.takeHeredoc(line, input && 'isOld' in input ? input : undefined) : lastRow;
  }

  private takeEffect(effect: CommandEffect, row: number, { heredoc }: ShellLine): void {
    const { file } = this;
    if ('bridge' in effect) this.bridge = effect.bridge;
    if (effect.does === 'unknown') file.refuse(row, effect.reason);
    else if (effect.does === 'something-else')
      file.advise(row, `${effect.program} is not run; only the rules are taken`);
    else if (effect.does === 'empty') this.takeEmptying(row, effect.kind);
    else if (effect.does === 'add-input' && !heredoc) file.refuse(row, needsShell('rules from its input'));
    else if (effect.does === 'add') {
      file.rows[row] = ' '.repeat(effect.rule.column) + effect.rule.text;
      this.takeRow(row, effect.isOld);
    }
  }

  private takeHeredoc({ heredoc, lastRow }: ShellLine, input: { readonly isOld: boolean } | undefined): number {
    const { rows } = this.file;
    let row = lastRow + 1;
    for (; row < rows.length; row++) {
      const text = (rows[row] as string).replace(/^> /, '  ');
      rows[row] = text;
      if (text.trim() === heredoc?.end) break;
      const expansion = heredoc?.expands ? expansionIn(text) : undefined;
      if (!input) rows[row] = '';
      else if (expansion) this.file.refuse(row, needsShell(expansion), text.indexOf(expansion));
      else if (/^\s*[^#\s]/.test(text)) this.takeRow(row, input.isOld);
    }
    if (row < rows.length) rows[row] = '';
    return row;
  }

  /** Reads a rule, which may follow the keywords of a bundle file. */
  private takeRow(row: number, isOld: boolean): void {
    const { file } = this;
    const text = file.rows[row] as string;
    const [words = '', kind, verb = 'add'] = BUNDLE_ROW.exec(text) ?? [];
    const rule = ' '.repeat(words.length) + text.slice(words.length);
    file.rows[row] = '';
    if (kind === 'packet-out') file.refuse(row, 'a packet-out is not a rule; take it out, and send it with ovs-ofctl');
    else if (verb === 'delete' && /^\s*(?:group_id=all\s*)?(?:#|$)/.test(rule))
      this.takeEmptying(row, kind as EmptiedKind);
    else if (!verb.startsWith('add'))
      file.refuse(row, `"${kind} ${verb}" changes existing rules, but ${ONLY_ADDITIONS}`);
    else this.keepRule(row, isOld && !kind && kindOfRule(rule) === 'flow' ? withOldVlanMeaning(rule) : rule);
  }

  private keepRule(row: number, rule: string): void {
    this.file.rows[row] = rule;
    const own = this.ruleRows.get(this.bridge) ?? [];
    own.push(row);
    this.ruleRows.set(this.bridge, own);
  }

  /** Deleting groups or meters also deletes flows, so a deletion may follow only rules that it cannot affect. */
  private takeEmptying(row: number, kind: EmptiedKind): void {
    const { file } = this;
    const earlier = (this.ruleRows.get(this.bridge) ?? []).map((each) => kindOfRule(file.rows[each] as string));
    if (earlier.includes(kind) || earlier.includes('flow'))
      file.refuse(row, `this deletes rules from earlier lines, but ${ONLY_ADDITIONS}`);
    else if (!this.options.prune) file.advise(row, `this deletes no ${kind} here; --prune removes what the files lack`);
  }

  private chooseBridge(): void {
    const { file, ruleRows } = this;
    const bridges = [...ruleRows.keys()].filter((name) => name !== undefined);
    if (bridges.length < 2) return;
    const chosen = bridgeNameIn(this.options.bridge ?? '');
    const others = bridges.filter((name) => name !== chosen);
    const first = ruleRows.get((bridges.includes(chosen) ? others[0] : bridges[1]) as string)?.[0] ?? 0;
    for (const row of others.flatMap((name) => ruleRows.get(name) ?? [])) file.rows[row] = '';
    if (bridges.includes(chosen)) file.advise(first, `the rules for ${listSome(others)} are left out`);
    else
      file.refuse(
        first,
        `it has rules for ${listSome(bridges)}; choose one with --bridge, or give each a file of its own`,
      );
  }
}

/** Rewrites the file to the rules that its commands add, each on its original row. */
export function rewriteCommands(file: FileRewrite, options: CommandOptions): void {
  new CommandReader(file, options).read();
}
