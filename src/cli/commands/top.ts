import { Command, Option } from 'commander';
import { sleep, systemClock, timeText } from '../../common/clock.js';
import { printable } from '../../common/text.js';
import { bitRateOf, packetRateOf, type RateOutput, rateText } from '../../model/rates.js';
import type { RpcInput, RpcResult } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { parseTime, wholeNumber } from '../support/input.js';
import { print, type Report, sections, table } from '../support/output.js';
import { isOutage, type Remote, remoteAction } from '../support/remote.js';
import { switchesArgument } from '../support/switches.js';

type TrafficOutput = RpcResult<'flowkeeper:get-traffic'>;

interface TopOptions extends Pick<RpcInput<'flowkeeper:get-traffic'>, 'limit' | 'sort'> {
  readonly interval?: number;
  readonly once?: boolean;
  readonly json?: boolean;
}

const DEFAULT_INTERVAL_MS = 2000;
/** After this time without an answer the screen is cleared, so that old rates never look current. */
const PATIENCE_MS = 5000;
const UNMEASURED_SHOWN = 5;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

const cellsOf = (rate: RateOutput | undefined): string[] =>
  rate ? [rateText(packetRateOf(rate), 'pps'), rateText(bitRateOf(rate))] : ['?', '?'];

function trafficLines(traffic: TrafficOutput): string[] {
  const { switches = 0, port = [], flow = [], unmeasured = [] } = traffic;
  if (switches === 0) return ['No switch is connected.'];
  const heading = (noun: string, shown: number, active: number = 0): string =>
    `${counted(active, noun)} with ${unmeasured.length > 0 ? 'known ' : ''}traffic${shown < active ? `, the busiest ${shown}` : ''}${shown > 0 ? ':' : '.'}`;
  const unlisted = unmeasured.length - UNMEASURED_SHOWN;
  const notes = [
    ...unmeasured.slice(0, UNMEASURED_SHOWN).map((each) => `note: ${each['node-name'] ?? each.node}: ${each.reason}`),
    ...(unlisted > 0 ? [`note: rates are missing for ${counted(unlisted, 'more switch', 'more switches')}`] : []),
  ];
  const ports = table(
    ['SWITCH', 'PORT', 'NAME', 'RX-PACKETS', 'RX-BITS', 'TX-PACKETS', 'TX-BITS'],
    port.map((each) => [
      each['node-name'] ?? each.node,
      each.port,
      each['port-name'],
      ...cellsOf(each.received),
      ...cellsOf(each.transmitted),
    ]),
  );
  const flows = table(
    ['SWITCH', 'ID', 'OWNER', 'PACKETS', 'BITS', 'RULE'],
    flow.map((each) => [each['node-name'] ?? each.node, each.id, each.owner, ...cellsOf(each), each.rule]),
  );
  return sections(
    notes,
    [heading('port', port.length, traffic['active-ports']), ...ports],
    [heading('flow', flow.length, traffic['active-flows']), ...flows],
  );
}

/** Lines are cut to the screen, because a wrapped line would push the heading off it. */
function draw(lines: readonly string[]): Promise<void> {
  const { rows, columns } = process.stdout;
  const screen = sections([`${timeText(systemClock.now())}  (Ctrl-C ends this)`], lines)
    .slice(0, rows ? rows - 1 : undefined)
    .map((line) => `${printable(line).slice(0, columns || undefined)}\n`);
  return print(CLEAR_SCREEN + screen.join(''));
}

async function refresh(first: TrafficOutput, read: () => Promise<TrafficOutput>, intervalMs: number): Promise<never> {
  for (let lines = trafficLines(first); ; ) {
    await draw(lines);
    await sleep(systemClock, intervalMs);
    const cancel = systemClock.after(PATIENCE_MS, () => void draw(['The controller has not answered yet.']));
    lines = await read()
      .then(trafficLines, (error: Error) => (isOutage(error) ? [error.message] : Promise.reject(error)))
      .finally(cancel);
  }
}

async function top({ restconf }: Remote, named: readonly string[], options: TopOptions): Promise<Report> {
  const { limit, sort, interval = DEFAULT_INTERVAL_MS, once, json } = options;
  const read = (): Promise<TrafficOutput> =>
    restconf.call('flowkeeper:get-traffic', { nodes: named.length > 0 ? named : undefined, limit, sort });
  const traffic = await read();
  if (process.stdout.isTTY && !once && !json) return refresh(traffic, read, interval);
  return { json: traffic, lines: () => trafficLines(traffic), exitCode: traffic.unmeasured ? Exit.ATTENTION : Exit.OK };
}

export function topCommand(): Command {
  const command = new Command('top')
    .addArgument(switchesArgument('the switches (default: all that are connected)'))
    .option('--limit <N>', 'how many ports to show, and how many flows (default: 10)', wholeNumber(65535))
    .addOption(new Option('--sort <BY>', 'the rate to sort by (default: bits)').choices(['bits', 'packets']))
    .option('--interval <TIME>', 'how often a terminal is refreshed (default: 2s)', parseTime)
    .option('--once', 'print the rates once on a terminal too, as in a pipe');
  return remoteAction(withExamples(command, 'top', 'top leaf1 --sort packets --limit 20', 'top --json'), top);
}
