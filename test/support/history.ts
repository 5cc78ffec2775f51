import fc from 'fast-check';
import { nodeUrl, tableUrl } from './client.js';
import { BAD_OUTPUT, flow, group, hostAddress, meter, metered, output, toGroup } from './entries.js';

// Generates random config from few values, so that ids collide and depend on each other, and models the correct result.

type Target = { port: 2 | 3 | 70000 } | { group: number };

export type Item =
  | { kind: 'flow'; id: string; host: number; priority: number; target: Target; meter: number | undefined }
  | { kind: 'group'; id: number; target: Target }
  | { kind: 'meter'; id: number; rate: number };

const small = (max: number) => fc.integer({ min: 1, max });

const target: fc.Arbitrary<Target> = fc.oneof(
  { weight: 10, arbitrary: fc.record({ port: fc.constantFrom(2, 3) }) },
  { weight: 1, arbitrary: fc.constant({ port: 70000 as const }) },
  { weight: 4, arbitrary: fc.record({ group: small(3) }) },
);

export const anyItem: fc.Arbitrary<Item> = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      kind: fc.constant('flow'),
      id: fc.constantFrom('a', 'b', 'c', 'd'),
      host: small(4),
      priority: fc.constantFrom(10, 20),
      target,
      meter: fc.oneof(small(2), ...Array(3).fill(fc.constant(undefined))),
    }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('group'), id: small(3), target }) },
  { weight: 1, arbitrary: fc.record({ kind: fc.constant('meter'), id: small(2), rate: fc.constantFrom(100, 200) }) },
) as fc.Arbitrary<Item>;

export const nameOf = (item: Item): string => `${item.kind}=${item.id}`;
export const urlOf = (item: Item): string => `${item.kind === 'flow' ? tableUrl() : nodeUrl()}/${nameOf(item)}`;

export function entryOf(item: Item): object {
  if (item.kind === 'meter') return meter(item.id, item.rate);
  const action =
    'group' in item.target
      ? toGroup(item.target.group)
      : item.target.port === 70000
        ? BAD_OUTPUT
        : output(item.target.port);
  if (item.kind === 'group') return group(item.id, action);
  return flow(item.id, item.host, action, { priority: item.priority, ...(item.meter && metered(item.meter, action)) });
}

/** The rule as `ovs-ofctl` prints it. */
export function lineOf(item: Item): string {
  if (item.kind === 'meter') return `meter=${item.id} pktps bands= type=drop rate=${item.rate}`;
  const action = 'group' in item.target ? `group:${item.target.group}` : `output:${item.target.port}`;
  if (item.kind === 'group') return `group_id=${item.id},type=all,bucket=actions=${action}`;
  return `priority=${item.priority},ip,nw_dst=${hostAddress(item.host)} actions=${item.meter ? `meter:${item.meter},` : ''}${action}`;
}

/** A rule's identity on the switch. */
const slotOf = (line: string): string => /^group_id=\d+|^\S+/.exec(line)?.[0] ?? '';

function needsOf(item: Item): string[] {
  if (item.kind === 'meter') return [];
  return [
    ...('group' in item.target ? [`group=${item.target.group}`] : []),
    ...(item.kind === 'flow' && item.meter ? [`meter=${item.meter}`] : []),
  ];
}

export const isBad = (item: Item): boolean =>
  item.kind !== 'meter' && 'port' in item.target && item.target.port === 70000;

/** A model of the writes that the controller has acknowledged. */
export class ConfigModel {
  readonly items = new Map<string, Item>();
  /** For each name, the slots that any version of it has had. */
  private readonly slots = new Map<string, Set<string>>();

  write(item: Item): void {
    this.items.set(nameOf(item), item);
    this.slots.set(nameOf(item), (this.slots.get(nameOf(item)) ?? new Set<string>()).add(slotOf(lineOf(item))));
  }

  isShadowed(item: Item): boolean {
    return [...this.items.values()].some(
      (other) => slotOf(lineOf(other)) === slotOf(lineOf(item)) && other.id < item.id,
    );
  }

  /** Whether an item and all that it needs are in config and acceptable. */
  isSound(item: Item, isRefused: (item: Item) => boolean, above: Item[] = []): boolean {
    const needed = needsOf(item).map((name) => this.items.get(name));
    return (
      !isRefused(item) &&
      !above.includes(item) &&
      needed.every((each) => each && this.isSound(each, isRefused, [...above, item]))
    );
  }

  /** The entries that must fail a commit. */
  blockers(isRefused: (item: Item) => boolean = isBad): Item[] {
    return [...this.items.values()].filter((item) => !this.isShadowed(item) && !this.isSound(item, isRefused));
  }

  lines(): string[] {
    return [...this.items.values()]
      .filter((item) => !this.isShadowed(item))
      .map(lineOf)
      .sort();
  }

  /**
   * Lists all faults of the idle system. The switch must equal config except for what status reports, and each report
   * must be true.
   */
  faults(lines: string[], entryStatuses: Record<string, string>, isRefused: (item: Item) => boolean = isBad): string[] {
    const faults = Object.keys(entryStatuses)
      .filter((name) => !this.items.has(name))
      .map((name) => `status lists ${name}, which is not in config`);
    const explained = new Set<string>();
    const isOnSwitch = (name: string): boolean =>
      this.items.has(name) && lines.some((line) => slotOf(line) === name.replace('group', 'group_id'));
    for (const [name, item] of this.items) {
      const entryStatus = entryStatuses[name] ?? 'installed';
      const isTrue = {
        installed: () => lines.includes(lineOf(item)) && !this.isShadowed(item),
        shadowed: () => this.isShadowed(item),
        failed: () => isRefused(item),
        waiting: () =>
          !this.isSound(item, isRefused) && (entryStatus.includes('cycle') || !needsOf(item).every(isOnSwitch)),
      }[entryStatus.split(':')[0] as string];
      if (!isTrue?.()) faults.push(`${name} is said to be ${entryStatus}`);
      if (entryStatus === 'installed') explained.add(slotOf(lineOf(item)));
      // A previous version may stay while an edit cannot be installed.
      else if (!this.isSound(item, isRefused)) for (const slot of this.slots.get(name) ?? []) explained.add(slot);
    }
    return [
      ...faults,
      ...lines.filter((line) => !explained.has(slotOf(line))).map((line) => `nothing explains ${line}`),
    ];
  }
}
