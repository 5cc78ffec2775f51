// Directives are comments such as `# flowkeeper: node=leaf1`. A mistyped one is an error, because if it passed as a
// plain comment its lines would go to the switch named above it.

import { distance } from 'fastest-levenshtein';
import { quote, suggestion } from '../../common/text.js';
import {
  type Network,
  NO_NETWORK,
  nodeIdOf,
  nodeIdsWithLabel,
  unknownLabelReason,
  unknownSwitchReason,
} from '../../fleet/network.js';
import { nodeIdIn } from '../../model/node-id.js';
import { TextError } from '../../openflow/text/span.js';

const PREFIX = 'flowkeeper';
const DIRECTIVES = ['node', 'label'];
/** Captures a comment's first word, the colon after it if there is one, and the rest up to a further comment. */
const COMMENT = /^\s*#[#\s]*([a-z-]{8,12})\b\s*(:?)([^#]*)/i;
const SEPARATORS = /[\s,;=]+|:(?<!openflow:)/i;

/** Matches a valid directive. `label` needs `=`, because `# flowkeeper: label: …` is prose. */
const HEADING = /^\s*#\s*flowkeeper\s*:\s*(?:node\s*[=:]|(label)\s*=)\s*([^\s#]*)([^#]*)/i;

/** What a directive selects: one switch by its name or id, or all that have a label. */
export interface Selector {
  readonly by: 'node' | 'label';
  readonly word: string;
}

/**
 * Returns the directive that starts a section of a file. It is a comment, so that `ovs-ofctl` can read the file too.
 */
export const sectionHeading = ({ by, word }: Selector): string => `# ${PREFIX}: ${by}=${word}`;

function headingIn(row: string): (Selector & { readonly rest: string }) | undefined {
  const [heading, label, word = '', rest = ''] = HEADING.exec(row) ?? [];
  return heading === undefined ? undefined : { by: label ? 'label' : 'node', word, rest };
}

/** Returns the selected node ids, which are none if the network has no such name or label. */
function selectedBy({ by, word }: Selector, network: Network): readonly string[] {
  return by === 'label' ? nodeIdsWithLabel(network, word) : [nodeIdOf(network, word) ?? []].flat();
}

/** Returns the switches that a text's valid directives select. */
export function switchesIn(text: string, network: Network = NO_NETWORK): string[] {
  const headings = text.split('\n').flatMap((row) => headingIn(row) ?? []);
  return [...new Set(headings.flatMap((heading) => selectedBy(heading, network)))];
}

const isId = (word: string | undefined): boolean => nodeIdIn(word ?? '') !== undefined;

/** Throws if a second selector follows a directive. Prose may follow, and a name after a node id counts as prose. */
function checkRest({ by, word, rest }: Selector & { readonly rest: string }, network: Network): void {
  const words = rest.split(SEPARATORS).filter(Boolean);
  const [next = ''] = words[0] === 'node' ? words.slice(1) : words;
  const isSecond =
    by === 'node' && isId(word)
      ? isId(next)
      : /\b(?:node|label)\s*=/.test(rest) || selectedBy({ by, word: next }, network).length > 0;
  if (isSecond)
    throw new TextError(
      0,
      by === 'label'
        ? 'a directive names one label'
        : 'a directive names one switch; to give lines to several, use a label or repeat --node',
    );
}

/**
 * Tells a mistyped directive from prose that begins with `# flowkeeper:`. A directive is one word, an assignment, or a
 * keyword and a switch.
 */
function isMeantAsDirective(prefix: string, colon: string, rest: string, words: readonly string[]): boolean {
  const [keyword = '', value] = words;
  const isSelector = ['switch', 'dpid', 'node'].some((each) => distance(keyword.toLowerCase(), each) <= 2);
  if (isSelector && isId(value) && (words.length === 2 || rest.includes('='))) return true;
  return prefix === PREFIX && colon !== '' && (words.length === 1 || /^\s*[\w-]+\s*=/.test(rest));
}

/**
 * Recognises a row such as `# flowkeeper: label leaf`, which counts as a directive only if the network has that label.
 */
function namesPartOf(network: Network, [keyword = '', word = '', ...others]: readonly string[]): boolean {
  const isLike = (each: string): boolean => distance(keyword.toLowerCase(), each) <= 2;
  const by = isLike('label') ? 'label' : ['switch', 'node'].some(isLike) ? 'node' : undefined;
  return by !== undefined && others.length === 0 && selectedBy({ by, word }, network).length > 0;
}

/**
 * Returns a row's selector, or undefined if the row is not a directive. Throws for an unknown or malformed directive.
 */
export function selectorInDirective(row: string, network: Network): Selector | undefined {
  const [, first = '', colon = '', rest = ''] = COMMENT.exec(row) ?? [];
  const prefix = first.toLowerCase();
  if (distance(prefix, PREFIX) > 2) return undefined;
  const heading = headingIn(row);
  if (heading) {
    checkRest(heading, network);
    return { by: heading.by, word: heading.word };
  }
  const words = rest.split(SEPARATORS).filter(Boolean);
  if (!isMeantAsDirective(prefix, colon, rest, words) && !namesPartOf(network, words)) return undefined;
  const [keyword = '', value = 'LABEL'] = words;
  const isLabel = distance(keyword.toLowerCase(), 'label') <= 2;
  const selector = isLabel ? `label=${value}` : `node=${words.find((word) => nodeIdOf(network, word)) ?? 'SWITCH'}`;
  const form = `write "# ${PREFIX}: ${selector}"`;
  if (DIRECTIVES.includes(keyword.toLowerCase())) throw new TextError(0, `this directive is malformed; ${form}`);
  const hint = suggestion(keyword.toLowerCase(), DIRECTIVES);
  throw new TextError(0, `unknown directive ${quote(keyword)}${hint ? `${hint} Then` : ';'} ${form}`);
}

/** Returns at least one node id. Throws for a name or a label that the network lacks. */
export function switchesSelectedBy(selector: Selector, network: Network): readonly string[] {
  const nodeIds = selectedBy(selector, network);
  if (nodeIds.length > 0) return nodeIds;
  throw new TextError(0, (selector.by === 'label' ? unknownLabelReason : unknownSwitchReason)(network, selector.word));
}

/**
 * Returns the node ids that a row selects, or undefined if it is not a directive. Throws if it is malformed or selects
 * nothing.
 */
export function switchesInDirective(row: string, network: Network): readonly string[] | undefined {
  const selector = selectorInDirective(row, network);
  return selector && switchesSelectedBy(selector, network);
}
