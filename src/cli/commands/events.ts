import { Command } from 'commander';
import { sleep, systemClock, timeText } from '../../common/clock.js';
import { messageOf, printable } from '../../common/text.js';
import { type Network, networkFrom, switchLabel } from '../../fleet/network.js';
import { concerns, eventInMessage, FEED_STREAM, type FeedEvent, storedEvents } from '../support/event-feed.js';
import { withExamples } from '../support/help.js';
import { wholeNumber } from '../support/input.js';
import { readNetwork } from '../support/network.js';
import { print, type Report } from '../support/output.js';
import { isOutage, type Remote, remoteAction } from '../support/remote.js';
import { switchesArgument } from '../support/switches.js';
import { ToldEvents } from '../support/told-events.js';
import type { StreamOpener } from '../support/transport.js';

interface EventOptions {
  readonly follow?: boolean;
  readonly limit?: number;
  readonly json?: boolean;
}

const DEFAULT_LISTED = 20;
/** How many revisions are read after an interruption. */
const REVISIONS_AFTER_GAP = 1000;
const RETRY_MS = 500;
/** `--follow` may run for weeks, so it reads the switch names again at this interval. */
const NAMES_MS = 5000;
const KIND_WIDTH = 'disconnected'.length;

const RESUMED =
  'the controller answers again; events may have been missed, and those that it has stored in the meantime follow';

const last = <T>(items: readonly T[], count: number): T[] => items.slice(Math.max(0, items.length - count));

function lineOf({ time, kind, node, 'node-name': name, text, by }: FeedEvent): string {
  const where = node ? `${name ? `${name} (${node})` : node}: ` : '';
  return `${time}  ${kind.padEnd(KIND_WIDTH)}  ${where}${text}${by ? `, by ${by}` : ''}`;
}

/** Runs until the user interrupts it or the controller denies access. */
async function follow(remote: Remote, nodeIds: readonly string[], limit: number, asJson: boolean): Promise<never> {
  const { restconf } = remote;
  let [network, networkReadAt] = [remote.network, systemClock.now()];
  const currentNetwork = async (): Promise<Network> => {
    if (systemClock.now() - networkReadAt > NAMES_MS)
      [network, networkReadAt] = [networkFrom(await readNetwork(restconf)), systemClock.now()];
    return network;
  };
  const told = new ToldEvents();
  const tell = (event: FeedEvent): Promise<void> =>
    print(`${printable(asJson ? JSON.stringify(event) : lineOf(event))}\n`);
  const remark = (kind: string, text: string): Promise<void> => tell({ time: timeText(systemClock.now()), kind, text });
  let state = 'starting' as 'starting' | 'following' | 'interrupted';

  const followOneConnection = async (): Promise<void> => {
    // Subscribe before reading the history, so that no event falls between the two.
    const stream = await (remote.openStream as StreamOpener)(FEED_STREAM);
    try {
      const isFirst = state === 'starting';
      const stored = await storedEvents(restconf, await currentNetwork(), nodeIds, REVISIONS_AFTER_GAP);
      const untold = told.since(stored).filter((event) => told.add(event));
      if (!isFirst) await remark('resumed', RESUMED);
      state = 'following';
      for (const event of isFirst ? last(untold, limit) : untold) await tell(event);
      for await (const message of stream.messages) {
        const event = eventInMessage(await currentNetwork(), message);
        if (event && concerns(nodeIds, event) && told.add(event)) await tell(event);
      }
    } finally {
      stream.close();
    }
  };

  // End the command when its reader, such as `head`, closes the pipe.
  process.stdout.on('error', ({ code }: NodeJS.ErrnoException) => code === 'EPIPE' && process.exit());
  for (; ; await sleep(systemClock, RETRY_MS)) {
    const cause = await followOneConnection().then(
      () => 'the controller has closed the connection',
      (error) => (state !== 'starting' && isOutage(error) ? messageOf(error) : Promise.reject(error)),
    );
    if (state === 'following') await remark('interrupted', `${cause}; this command keeps trying`);
    state = 'interrupted';
  }
}

async function events(remote: Remote, nodeIds: readonly string[], options: EventOptions): Promise<Report> {
  const { restconf, network } = remote;
  const { limit = DEFAULT_LISTED, json = false } = options;
  if (options.follow) return follow(remote, nodeIds, limit, json);
  const event = last(await storedEvents(restconf, network, nodeIds, limit), limit);
  const scope = nodeIds.length > 0 ? ` for ${nodeIds.map((id) => switchLabel(network, id)).join(', ')}` : '';
  return {
    json: { event },
    lines: () => (event.length > 0 || limit === 0 ? event.map(lineOf) : [`No events are stored${scope}.`]),
  };
}

export function eventsCommand(): Command {
  const command = new Command('events')
    .addArgument(switchesArgument('the switches (default: all)'))
    .option('-f, --follow', 'keep printing events as they happen; with --json, print one object per line')
    .option('--limit <N>', `how many past events to show (default: ${DEFAULT_LISTED})`, wholeNumber(2 ** 32 - 1));
  return remoteAction(
    withExamples(command, 'events leaf1', 'events --follow', 'events --follow --limit 0 --json'),
    events,
  );
}
