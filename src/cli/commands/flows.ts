import { Command, InvalidArgumentError, Option } from 'commander';
import { switchLabel } from '../../fleet/network.js';
import type { FoundRule, RpcInput } from '../../model/restconf.js';
import { counted, RULE_KINDS, RULE_STATES, switchRef } from '../../model/summaries.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { parseTime, wholeNumber } from '../support/input.js';
import { caveatLines, type Report, sections, table } from '../support/output.js';
import { ownerOption } from '../support/owners.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { askEach, chosenSwitches, NO_SWITCHES, switchesArgument } from '../support/switches.js';

type Filter = RpcInput<'flowkeeper:find-rules'>;

const TIME_UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** Formats an idle time, rounded down to its largest unit because it is a lower bound. */
function idleText(seconds: number | undefined): string | undefined {
  if (seconds === undefined) return undefined;
  const [unit, length] = TIME_UNITS.find(([, each]) => seconds >= each) ?? ['s', 1];
  return `${Math.floor(seconds / length)}${unit}+`;
}

export function ruleTable(rules: readonly FoundRule[]): string[] {
  const textOf = ({ rule = '', reason, forwarding, warning }: FoundRule): string =>
    [
      rule,
      reason,
      forwarding && `forwarding: ${forwarding.replaceAll('\n', ' and ')}`,
      warning && `warning: ${warning}`,
    ]
      .filter((part, index) => part || index === 0)
      .join('  # ')
      .trimStart();
  return table(
    ['ID', 'OWNER', 'STATE', 'PACKETS', 'BYTES', 'IDLE', 'RULE'],
    rules.map((each) => [
      each.id && (each.kind === 'flow' ? each.id : `${each.kind} ${each.id}`),
      each.owner,
      each.state,
      each.packets,
      each.bytes,
      idleText(each['idle-seconds']),
      textOf(each),
    ]),
  );
}

function parseStates(text: string, earlier: readonly string[] = []): string[] {
  const states = text.split(',');
  if (states.every((state) => RULE_STATES.some((known) => known === state))) return [...earlier, ...states];
  throw new InvalidArgumentError(`The states are ${RULE_STATES.join(', ')}.`);
}

async function flows(remote: Remote, named: readonly string[], options: Filter): Promise<Report> {
  const { search, covers, state, kind, table: tableId, owner, idle, limit } = options;
  const filter = { search, covers, state, kind, table: tableId, owner, idle, limit };
  await remote.bridge?.readCounters();
  const nodeIds = await chosenSwitches(remote, named, () => true);
  const found = await askEach(remote, 'reading', nodeIds, (id) =>
    remote.restconf.call('flowkeeper:find-rules', { ...switchRef(id), ...filter }),
  );
  const linesOf = ({ id, error, total = 0, rule = [], 'idle-unknown': unknown }: (typeof found)[number]): string[] => {
    const label = switchLabel(remote.network, id);
    if (error) return [`${label}: ${error}`];
    const heading = `${label}: ${rule.length < total ? `the first ${rule.length} of ` : ''}${total} found`;
    const doubt = `${counted(unknown ?? 0, 'other flow')} may be idle too, but the counters do not reach back far enough to tell`;
    return [heading, ...ruleTable(rule), ...caveatLines(unknown ? [doubt] : [])];
  };
  return {
    json: { node: found },
    lines: () => (found.length > 0 ? sections(...found.map(linesOf)) : [NO_SWITCHES]),
    exitCode: found.some(({ error }) => error) ? Exit.FAILED : Exit.OK,
  };
}

export function flowsCommand(): Command {
  const command = new Command('flows')
    .addArgument(switchesArgument('the switches (default: all)'))
    .option('--search <WORDS>', 'list only entries that have all these words in their id or rule')
    .option('--covers <ADDRESS>', 'list only flows whose match covers this IPv4, IPv6 or Ethernet address', (text) => [
      text,
    ])
    .option('--state <STATES>', `list only entries in these states: ${RULE_STATES.join(',')}`, parseStates)
    .addOption(new Option('--kind <KIND>', 'list only entries of this kind').choices(RULE_KINDS))
    .option('--table <N>', 'list only the flows of this table', wholeNumber(254))
    .addOption(ownerOption('list only the entries of this owner'))
    .option(
      '--idle <TIME>',
      'list only flows that no packet has hit for this long, such as 1h',
      (text) => `${parseTime(text)}ms`,
    )
    .option('--limit <N>', 'list at most this many entries for each switch', wholeNumber(2 ** 32 - 1));
  withExamples(
    command,
    'flows 1',
    'flows --state failed,waiting',
    'flows --idle 1h',
    "flows 1 --search 'nw_dst=10.0.0.7 output:2'",
  );
  return remoteAction(withBridgeOption(command), flows);
}
