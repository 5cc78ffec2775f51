// Formats rehearsals as text.

import type { ItemOf, NetworkRehearsalOutput } from '../../model/restconf.js';
import { counted, entryLabel, PLAN_SIGNS } from '../../model/summaries.js';
import { joined } from '../../openflow/text/span.js';
import { caveatLines } from './output.js';
import { nodeName } from './trace-lines.js';

// A rehearsal of one switch has the members of a network rehearsal, except those that name a switch.
type ListedDifference = ItemOf<NetworkRehearsalOutput, 'difference'>;
type ListedChange = ItemOf<NetworkRehearsalOutput, 'unreached'>;
type Coverage = Omit<NetworkRehearsalOutput, 'difference'>;

const HEADINGS = {
  loop: 'Newly looping',
  'newly-dropped': 'Newly dropped',
  'newly-allowed': 'Newly allowed',
  changed: 'Treated differently',
};

const more = (count: number): string[] => (count > 0 ? [`  … and ${count} more`] : []);

export function changeLines(change: ListedChange): string[] {
  const { action = 'add', path, rule, previous } = change;
  const origin = joined([nodeName(change), path && entryLabel(path)], ', ');
  return [`  ${PLAN_SIGNS[action]} ${joined([rule, origin], '  # ')}`, ...(previous ? [`    was ${previous}`] : [])];
}

function exampleLines(example: ItemOf<ListedDifference, 'example'>): string[] {
  const fate = (text: string | undefined, route: string | undefined): string => joined([text, route], '  # ');
  return [
    `    ${joined([nodeName(example), example.packet], ': ')}`,
    `      before: ${fate(example.before, example['before-route'])}`,
    `      after:  ${fate(example.after, example['after-route'])}`,
  ];
}

function differenceLines(difference: ListedDifference): string[] {
  const { kind = 'changed', place, unchanged, cause = [], packets = 0, example = [] } = difference;
  const where = place === undefined ? 'by' : kind === 'newly-allowed' ? `until now dropped ${place}` : place;
  return [
    `${HEADINGS[kind]}: ${counted(packets, 'packet')}, ${where}`,
    ...(unchanged ? [`  ! nothing changes on ${nodeName(difference)}; these changes elsewhere lead to it`] : []),
    ...cause.flatMap(changeLines),
    ...example.flatMap(exampleLines),
  ];
}

export function reachText({ 'changed-entries': changed = 0, 'reached-entries': reached = 0 }: Coverage): string {
  return `reached ${reached} of ${counted(changed, 'changed entry', 'changed entries')}`;
}

/** Lists what the rehearsal's packets did not cover. */
export function coverageSections(output: Coverage): string[][] {
  const { 'changed-entries': changed = 0, 'reached-entries': reached = 0, unreached = [], caveat = [] } = output;
  return [
    reached < changed
      ? ['No packet reached:', ...unreached.flatMap(changeLines), ...more(changed - reached - unreached.length)]
      : [],
    caveatLines([
      ...(output['cut-short'] ? ['the time or the memory ran out before every packet was tried'] : []),
      ...caveat,
    ]),
  ];
}

/** `unmet` holds the lines about failed expectations. */
export function rehearsalSections(
  subject: string,
  output: NetworkRehearsalOutput,
  unmet: readonly string[],
): string[][] {
  const { packets = 0, differing = 0, causes = 0, difference = [] } = output;
  const found =
    differing > 0
      ? `${differing} of ${counted(packets, 'packet')} would have another fate`
      : `no difference found in ${counted(packets, 'packet')}`;
  return [
    [`${subject}: ${found}; ${reachText(output)}`],
    ...difference.map(differenceLines),
    more(causes - difference.length),
    [...unmet],
    ...coverageSections(output),
  ];
}
