// Reads the words of a line before `actions=`.

import type { Writer } from '../../../openflow/codec/bytes.js';
import { MOD } from '../../../openflow/codec/flow-bytes.js';
import { DEFAULT_PRIORITY, OPENFLOW_1_3, OPENFLOW_1_5 } from '../../../openflow/constants.js';
import { FIELDS_BY_NAME, type FieldInfo } from '../../../openflow/fields.js';
import { FLAG_NAMES, IGNORED_WORDS } from '../../../openflow/text/flow.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { flowMod, NO_FLOW_DATA } from '../../rules/rule.js';
import type { CompileContext } from '../compile/context.js';
import type { FlowProperties } from '../compile/flow.js';
import { DirectMatch, hasPlainMatch } from './match.js';
import { WordCache } from './word-cache.js';

const COOKIE_BYTES = 8;
const MAX_UINT16 = 0xffff;

const PROPERTIES = ['actions', 'table', 'cookie', 'priority', 'idle_timeout', 'hard_timeout'] as const;

/** What the name at the start of a word stands for. The kind `word` is left to `DirectMatch.addWord`. */
interface Keyword {
  readonly kind: (typeof PROPERTIES)[number] | 'flag' | 'ignored' | 'field' | 'word';
  readonly flag: number;
  readonly info: FieldInfo | undefined;
}

const KEYWORDS = new WordCache<Keyword>(12);

function keywordOf(name: string): Keyword {
  const info = FIELDS_BY_NAME.get(name);
  const bit = (FLAG_NAMES as readonly string[]).indexOf(name);
  if (bit >= 0) return { kind: 'flag', flag: 1 << bit, info };
  const other = IGNORED_WORDS.includes(name) ? 'ignored' : info && hasPlainMatch(info) ? 'field' : 'word';
  return { kind: PROPERTIES.find((property) => property === name) ?? other, flag: 0, info };
}

function blankFlowMod(version: number): Buffer {
  const wire = flowMod('add', { tableId: 0, priority: 0, match: [], ...NO_FLOW_DATA }, version);
  return Buffer.from(wire.slice(0, MOD.match), 'latin1');
}

const BLANK_IN_13 = blankFlowMod(OPENFLOW_1_3);
const BLANK_IN_15 = blankFlowMod(OPENFLOW_1_5);

/** Reads `=` and a 16-bit decimal number. Returns -1 for anything else. */
const uint16After = (scanner: Scanner): number => (scanner.take('=') ? scanner.decimal(MAX_UINT16) : -1);

/** Skips a dump's counter, which is a whole number, or its duration, which is seconds with a fraction. */
function skipStatistic(scanner: Scanner): void {
  if (scanner.take('=') && scanner.decimal() >= 0 && scanner.take('.')) scanner.skipName();
  else scanner.take('s');
}

/** The properties and the match of the line that is being compiled. One instance is reused for every line. */
export class DirectHead {
  readonly match: DirectMatch = new DirectMatch();
  private readonly cookie: Buffer = Buffer.alloc(COOKIE_BYTES);
  private tableId: number = 0;
  priority: number = 0;
  idleTimeout: number = 0;
  hardTimeout: number = 0;
  flags: number = 0;

  /** Reads up to and including `actions=`. Returns false to fall back to the general compiler. */
  scan(scanner: Scanner, tableId: number, context: CompileContext): boolean {
    this.clear(tableId);
    while (scanner.findWord()) {
      const start = scanner.at;
      scanner.skipName();
      const keyword = (KEYWORDS.get(scanner, start) ?? KEYWORDS.add(scanner, start, keywordOf)) as Keyword;
      if (keyword.kind === 'actions') return scanner.take('=');
      if (keyword.kind === 'word') scanner.at = start;
      if (!this.scanWord(scanner, keyword, context) || !scanner.isAtWordEnd) return false;
    }
    return false;
  }

  /** Starts a flow that is given in leaves. The caller adds its match afterwards. */
  begin(tableId: number, { priority, cookie, idleTimeout, hardTimeout, flags }: FlowProperties): void {
    this.clear(tableId);
    this.cookie.writeBigUInt64BE(cookie);
    this.priority = priority;
    this.idleTimeout = idleTimeout;
    this.hardTimeout = hardTimeout;
    this.flags = flags;
  }

  /** Writes the flow-mod up to its instructions, without its length. */
  write(writer: Writer): void {
    const blank = writer.version === OPENFLOW_1_5 ? BLANK_IN_15 : BLANK_IN_13;
    for (let byte = 0; byte < COOKIE_BYTES; byte++) blank[MOD.cookie + byte] = this.cookie[byte] as number;
    blank[MOD.table] = this.tableId;
    writer.bytes(blank);
    writer.patch(MOD.timeouts, this.idleTimeout);
    writer.patch(MOD.timeouts + 2, this.hardTimeout);
    writer.patch(MOD.priority, this.priority);
    writer.patch(MOD.flags, this.flags);
    this.match.write(writer);
  }

  private clear(tableId: number): void {
    this.match.clear();
    for (let byte = 0; byte < COOKIE_BYTES; byte++) this.cookie[byte] = 0;
    this.tableId = tableId;
    this.priority = DEFAULT_PRIORITY;
    this.idleTimeout = 0;
    this.hardTimeout = 0;
    this.flags = 0;
  }

  private scanWord(scanner: Scanner, { kind, flag, info }: Keyword, context: CompileContext): boolean {
    switch (kind) {
      case 'field':
        return (scanner.take('=') || scanner.take(':')) && this.match.addValue(scanner, info as FieldInfo);
      case 'table':
        return uint16After(scanner) === this.tableId;
      case 'cookie':
        return scanner.take('=') && scanner.number(this.cookie, COOKIE_BYTES);
      case 'priority':
        this.priority = uint16After(scanner);
        return this.priority >= 0;
      case 'idle_timeout':
        this.idleTimeout = uint16After(scanner);
        return this.idleTimeout >= 0;
      case 'hard_timeout':
        this.hardTimeout = uint16After(scanner);
        return this.hardTimeout >= 0;
      case 'flag':
        this.flags |= flag;
        return true;
      case 'ignored':
        skipStatistic(scanner);
        return true;
      default:
        return this.match.addWord(scanner, context);
    }
  }
}
