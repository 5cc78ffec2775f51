// Compares two versions of the network.

import { type NetworkConfig, networkFrom } from '../../fleet/network.js';
import type { SwitchConfigItem } from '../../fleet/problems.js';
import { replacementsBetween, type SwitchReplacement } from '../../fleet/replacements.js';
import { changeTotals, PLAN_SIGNS, planTotals } from '../../model/summaries.js';

interface NetworkEntryChange {
  readonly action: keyof typeof PLAN_SIGNS;
  readonly entry: string;
  readonly previous?: string;
}

/** The form that `--json` prints. */
export interface NetworkChanges {
  readonly added: number;
  readonly changed: number;
  readonly removed: number;
  readonly change: readonly NetworkEntryChange[];
  readonly move: readonly SwitchReplacement[];
}

function switchText({ name, node, label = [], variable = [], tunnel = [] }: SwitchConfigItem): string {
  const tunnels = tunnel.map(
    ({ port, local, remote, key }) =>
      `tunnel ${port} at ${local}${remote ? ` to ${remote}` : ''}${key ? ` with key ${key}` : ''}`,
  );
  const parts = [label.map((each) => `label ${each}`), variable.map((each) => `${each.name}=${each.value}`), tunnels];
  return `switch ${name}: ${[node, ...parts.flatMap((some) => some.sort())].join(', ')}`;
}

function entriesOf(config: NetworkConfig): Map<string, string> {
  return new Map([
    ...(config.switch ?? []).map((each) => [`switch ${each.name}`, switchText(each)] as const),
    ...(config.link ?? []).map(({ from, to }) => [`link ${from}`, `link ${from} to ${to}`] as const),
  ]);
}

/** Returns undefined if the two are equal. */
export function networkChanges(before: NetworkConfig, after: NetworkConfig): NetworkChanges | undefined {
  const [was, is] = [entriesOf(before), entriesOf(after)];
  const change = [...new Set([...is.keys(), ...was.keys()])].flatMap((key): NetworkEntryChange | [] => {
    const [previous, entry] = [was.get(key), is.get(key)];
    if (entry === previous) return [];
    if (entry === undefined) return { action: 'remove', entry: previous as string };
    return { action: previous === undefined ? 'add' : 'change', entry, previous };
  });
  if (change.length === 0) return undefined;
  const count = (action: string): number => change.filter((each) => each.action === action).length;
  const move = replacementsBetween(networkFrom(before), networkFrom(after));
  return { added: count('add'), changed: count('change'), removed: count('remove'), change, move };
}

const changeLines = ({ action, entry, previous }: NetworkEntryChange): string[] => [
  `  ${PLAN_SIGNS[action]} ${entry}`,
  ...(previous ? [`    was ${previous}`] : []),
];

const moveLines = ({ move }: NetworkChanges): string[] =>
  move.map(({ name, from, to }) => `  ! ${name} goes from ${from} to ${to}, and any config with it`);

/** Formats all changes, for a diff. */
export function networkPlanLines(changes: NetworkChanges | undefined): string[] {
  if (!changes) return [];
  const { added, changed, removed, change } = changes;
  return [`network: ${planTotals({ added, changed, removed })}`, ...change.flatMap(changeLines), ...moveLines(changes)];
}

/** Formats the totals, removals and moves, for a write and for the prompt before it. */
export function networkReportLines(changes: NetworkChanges | undefined): string[] {
  if (!changes) return [];
  const removals = changes.change.filter(({ action }) => action === 'remove');
  return [`network: ${changeTotals(changes)}`, ...removals.flatMap(changeLines), ...moveLines(changes)];
}
