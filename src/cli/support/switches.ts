// Chooses switches and runs one action on each.

import { Argument } from 'commander';
import PQueue from 'p-queue';
import { type Network, nameOf } from '../../fleet/network.js';
import { RequestError, type Summary } from '../../model/restconf.js';
import { CommandError, Exit } from './exit.js';
import { parseSwitches } from './input.js';
import { type Report, table } from './output.js';
import type { Remote } from './remote.js';

const SWITCHES_AT_A_TIME = 8;

export const NO_SWITCHES = 'No switch has connected, and none has config.';

interface SwitchOutcome {
  readonly id: string;
  readonly outcome: string;
  readonly reason?: string;
}

export function switchesArgument(description: string, isRequired: boolean = false): Argument {
  return new Argument(isRequired ? '<SWITCH...>' : '[SWITCH...]', description).argParser(parseSwitches);
}

/** Returns the switch of a command that takes exactly one: its argument, or the bridge. */
export function onlySwitch({ bridge }: Remote, named: string | undefined): string {
  const nodeId = named ?? bridge?.nodeId;
  if (nodeId === undefined) throw new CommandError("missing required argument 'SWITCH'", Exit.USAGE);
  return nodeId;
}

/** Returns the named switches, or else all that pass `isChosen`. */
export async function chosenSwitches(
  { restconf }: Remote,
  named: readonly string[],
  isChosen: (summary: Summary) => unknown,
): Promise<readonly string[]> {
  if (named.length > 0) return named;
  const { node = [] } = await restconf.overview();
  return node.filter(isChosen).map(({ id }) => String(id));
}

export const isConnected = ({ phase }: Summary): boolean => phase !== 'disconnected';

type SwitchAnswer<T> = { readonly id: string; readonly error?: string } & Partial<T>;

/**
 * Asks a few switches at a time. A refusal becomes that switch's result, so that the other switches still get theirs.
 */
export function askEach<T extends object>(
  { progress }: Remote,
  label: string,
  nodeIds: readonly string[],
  ask: (nodeId: string) => Promise<T>,
): Promise<SwitchAnswer<T>[]> {
  const answerOf = async (id: string): Promise<SwitchAnswer<T>> => {
    try {
      return { id, ...(await ask(id)) };
    } catch (error) {
      if (!(error instanceof RequestError) || error.status === 401 || error.status === 403) throw error;
      return { id, error: error.message, ...({} as Partial<T>) };
    }
  };
  const queue = new PQueue({ concurrency: SWITCHES_AT_A_TIME });
  const done = (): string => `${nodeIds.length - queue.size - queue.pending} of ${nodeIds.length} switches`;
  return progress.during(label, queue.addAll(nodeIds.map((id) => () => answerOf(id))), done);
}

export function outcomeReport(
  network: Network,
  outcomes: readonly SwitchOutcome[],
  isSuccess: boolean,
  ifNone: string,
): Report {
  const rows = outcomes.map(({ id, outcome, reason }) => [id, nameOf(network, id), outcome, reason]);
  return {
    json: { node: outcomes },
    lines: () => (rows.length > 0 ? table(['SWITCH', 'NAME', 'OUTCOME', 'REASON'], rows) : [ifNone]),
    exitCode: isSuccess ? Exit.OK : Exit.FAILED,
  };
}

/** Runs an action on each switch. `act` resolves to the word that describes its outcome. */
export async function actOnEach(
  remote: Remote,
  label: string,
  nodeIds: readonly string[],
  act: (nodeId: string) => Promise<string>,
  ifNone: string,
): Promise<Report> {
  const results = await askEach(remote, label, nodeIds, async (id) => ({ outcome: await act(id) }));
  return outcomeReport(
    remote.network,
    results.map(({ id, outcome = 'failed', error }) => ({ id, outcome, reason: error })),
    results.every(({ error }) => error === undefined),
    ifNone,
  );
}
