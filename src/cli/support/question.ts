// The confirmation prompt before a command removes many flows. Only a terminal gets it, never a script.

import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Option } from 'commander';
import { printable } from '../../common/text.js';
import type { Network } from '../../fleet/network.js';
import { onceForAlike } from './alike.js';
import { CommandError } from './exit.js';
import type { NodePlan } from './plans.js';
import { removedTrafficLines } from './removed-traffic.js';

export function yesOption(before: string = "removing most or all of a switch's flows"): Option {
  return new Option('-y, --yes', `on a terminal, do not ask before ${before}`);
}

export function asksFirst({ yes }: { yes?: boolean }): boolean {
  return !yes && process.stdin.isTTY && process.stderr.isTTY && !process.stdin.readableEnded;
}

/** Throws unless there is nothing to ask or the user answers yes. */
export function askAboutRemovals(
  network: Network,
  plans: readonly NodePlan[],
  others: readonly string[] = [],
): Promise<void> {
  const removals = plans.flatMap(({ id = '', 'mass-removal': text }) =>
    text ? { id, summary: `${text}.`, items: [] } : [],
  );
  const carries = removals.length > 0 && plans.some((plan) => plan['removed-traffic']?.['active-flows']);
  const traffic = carries ? removedTrafficLines(network, plans) : [];
  return askToGoAhead([...others, ...onceForAlike(network, removals).flat(), ...traffic]);
}

/** Throws unless `lines` is empty or the user answers yes. */
export async function askToGoAhead(lines: readonly string[]): Promise<void> {
  if (lines.length === 0) return;
  const terminal = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(`${lines.map(printable).join('\n')}\nGo ahead? [y/N] `);
  const [answer = ''] = await Promise.race([once(terminal, 'line'), once(terminal, 'close')]);
  terminal.close();
  if (!/^\s*y(?:es)?\s*$/i.test(answer)) throw new CommandError('nothing was changed');
}
