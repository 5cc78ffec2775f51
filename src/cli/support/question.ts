// The question that a terminal gets before most or all of a switch's flows go. A script gets none.

import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Option } from 'commander';
import { CommandError } from './exit.js';
import type { NodePlan } from './plans.js';

export function yesOption(): Option {
  return new Option('-y, --yes', "on a terminal, do not ask before removing most or all of a switch's flows");
}

export function asksFirst({ yes }: { yes?: boolean }): boolean {
  return !yes && process.stdin.isTTY && process.stderr.isTTY && !process.stdin.readableEnded;
}

/** Returns only if there is nothing to ask, or the answer is yes. */
export async function askAboutRemovals(plans: readonly NodePlan[]): Promise<void> {
  const removals = plans.flatMap(({ id, 'mass-removal': text }) => (text ? `${id}: ${text}.\n` : []));
  if (removals.length === 0) return;
  const terminal = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(`${removals.join('')}Go ahead? [y/N] `);
  const [answer = ''] = await Promise.race([once(terminal, 'line'), once(terminal, 'close')]);
  terminal.close();
  if (!/^\s*y(?:es)?\s*$/i.test(answer)) throw new CommandError('nothing was changed');
}
