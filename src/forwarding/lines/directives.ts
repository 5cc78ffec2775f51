// Comments that speak to flowkeeper. If a mistyped one passed as a comment, its lines would go to the switch above it.

import { distance } from 'fastest-levenshtein';
import { quote, suggestion } from '../../common/text.js';
import { nodeIdIn } from '../../model/node-id.js';
import { TextError } from '../../openflow/text/span.js';

const PREFIX = 'flowkeeper';
const DIRECTIVES = ['node'];
/** A comment's first word, the colon after it if there is one, and the rest up to a further comment. */
const COMMENT = /^\s*#[#\s]*([a-z-]{8,12})\b\s*(:?)([^#]*)/i;
const SEPARATORS = /[\s,;=]+|:(?<!openflow:)/i;

const HEADING = /^\s*#\s*flowkeeper\s*:\s*node\s*[=:]\s*([^\s#]*)/i;

/** A file of lines may be for several switches. Its headings are comments, so that `ovs-ofctl` can read it too. */
export const sectionHeading = (nodeId: string): string => `# ${PREFIX}: node=${nodeId}`;

/** The switches that the good headings of a text name. */
export function switchesIn(text: string): string[] {
  return [...new Set(text.split('\n').flatMap((row) => nodeIdIn(HEADING.exec(row)?.[1] ?? '') ?? []))];
}

/** The switch that a row names, if it is a heading. */
function switchInHeading(row: string): string | undefined {
  const name = HEADING.exec(row)?.[1];
  const nodeId = name === undefined ? undefined : nodeIdIn(name);
  if (name === undefined || nodeId) return nodeId;
  throw new TextError(0, `${quote(name)} is not a switch; write it as openflow:1, or give its datapath id`);
}

const isSwitch = (word: string | undefined): boolean => nodeIdIn(word ?? '') !== undefined;

/** Prose may begin with `# flowkeeper:` too, so a directive is one word, an assignment, or a keyword and a switch. */
function isMeantAsDirective(prefix: string, colon: string, rest: string, words: readonly string[]): boolean {
  const [keyword = '', value] = words;
  const isSelector = ['switch', 'dpid', ...DIRECTIVES].some((each) => distance(keyword.toLowerCase(), each) <= 2);
  if (isSelector && isSwitch(value) && (words.length === 2 || rest.includes('='))) return true;
  return prefix === PREFIX && colon !== '' && (words.length === 1 || /^\s*[\w-]+\s*=/.test(rest));
}

/** The switch that a row selects, if it is a directive. Throws for one that is unknown or malformed. */
export function switchInDirective(row: string): string | undefined {
  const [, first = '', colon = '', rest = ''] = COMMENT.exec(row) ?? [];
  const prefix = first.toLowerCase();
  if (distance(prefix, PREFIX) > 2) return undefined;
  const words = rest.split(SEPARATORS).filter(Boolean);
  const nodeId = switchInHeading(row);
  if (nodeId !== undefined) {
    const others = words.slice(DIRECTIVES.includes(words[2] ?? '') ? 3 : 2);
    if (others.length === 0 || !isSwitch(others[0])) return nodeId;
    throw new TextError(0, 'a directive names one switch; to give lines to several, repeat --node');
  }
  if (!isMeantAsDirective(prefix, colon, rest, words)) return undefined;
  const [keyword = ''] = words;
  const form = `write "# ${PREFIX}: node=${words.find(isSwitch) ?? 'SWITCH'}"`;
  if (DIRECTIVES.includes(keyword.toLowerCase())) throw new TextError(0, `this directive is malformed; ${form}`);
  const hint = suggestion(keyword.toLowerCase(), DIRECTIVES);
  throw new TextError(0, `unknown directive ${quote(keyword)}${hint ? `${hint} Then` : ';'} ${form}`);
}
