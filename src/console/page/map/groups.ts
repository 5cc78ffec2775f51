// Groups switches by their labels.

import { groupBy } from '../../../common/collections.js';

export interface MapSwitch {
  readonly id: string;
  /** The switch's name in the network, or else its id. */
  readonly name: string;
  readonly labels: readonly string[];
  readonly phase: string;
  /** Why the switch needs attention. */
  readonly trouble?: string;
}

export interface SwitchGroup {
  /** Empty for the switches that have none of the labels. */
  readonly label: string;
  readonly members: readonly MapSwitch[];
  /** A folded group is drawn as one box, without its members. */
  readonly isFolded: boolean;
}

/** The space keeps this apart from names and node ids, which have none. */
export const groupId = ({ label }: Pick<SwitchGroup, 'label'>): string => `label ${label}`;

/** Sorts leaf2 before leaf10. */
export const naturalOrder = new Intl.Collator('en', { numeric: true }).compare;

/**
 * A switch can be in only one box, so the map groups by a family of labels of which no switch has two, such as roles or
 * pods. Labels with the most switches are assigned to families first.
 */
export function labelFamilies(switches: readonly MapSwitch[]): string[][] {
  const pairs = switches.flatMap(({ id, labels }) => labels.map((label) => ({ id, label })));
  const byLabel = [...groupBy(pairs, ({ label }) => label)].sort(
    ([a, own], [b, other]) => other.length - own.length || naturalOrder(a, b),
  );
  const families: { labels: string[]; taken: Set<string> }[] = [];
  for (const [label, members] of byLabel) {
    const family = families.find(({ taken }) => members.every(({ id }) => !taken.has(id))) ?? {
      labels: [],
      taken: new Set<string>(),
    };
    if (family.labels.push(label) === 1) families.push(family);
    for (const { id } of members) family.taken.add(id);
  }
  return families.map(({ labels }) => labels.sort(naturalOrder));
}

export function groupsOf(
  switches: readonly MapSwitch[],
  family: readonly string[],
  isFolded: (label: string, members: readonly MapSwitch[]) => boolean,
): SwitchGroup[] {
  const chosen = new Set(family);
  const sorted = switches.toSorted((a, b) => naturalOrder(a.name, b.name));
  return Array.from(
    groupBy(sorted, ({ labels }) => labels.find((label) => chosen.has(label)) ?? ''),
    ([label, members]) => ({ label, members, isFolded: label !== '' && isFolded(label, members) }),
  ).sort((a, b) => naturalOrder(a.label, b.label));
}
