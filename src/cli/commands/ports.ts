import { Command } from 'commander';
import { switchLabel } from '../../fleet/network.js';
import { type ModelData, objectIn, stringIn } from '../../model/data.js';
import { RequestError } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { NOT_COUNTED } from '../../openflow/constants.js';
import { loadSchema } from '../../yang/load.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, sections, table } from '../support/output.js';
import { connectorsOf } from '../support/present.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { askEach, chosenSwitches, isConnected, switchesArgument } from '../support/switches.js';

const COUNTERS = [
  'rx-packets',
  'rx-bytes',
  'rx-drops',
  'rx-errors',
  'tx-packets',
  'tx-bytes',
  'tx-drops',
  'tx-errors',
] as const;

type PortRow = Readonly<
  Record<'number' | 'name' | 'state' | 'address' | (typeof COUNTERS)[number], string | undefined>
>;

function stateOf(connector: ModelData): string {
  const state = objectIn(connector, 'state');
  if (String(connector.configuration).includes('PORT-DOWN')) return 'admin-down';
  return state?.['link-down'] ? 'link-down' : state?.blocked ? 'blocked' : 'up';
}

function rowOf(connector: ModelData): PortRow {
  const statistics = objectIn(connector, 'flow-capable-node-connector-statistics') ?? {};
  const [packets, bytes] = [objectIn(statistics, 'packets'), objectIn(statistics, 'bytes')];
  const count = (value: unknown): string | undefined =>
    value === undefined || value === NOT_COUNTED ? undefined : String(value);
  return {
    number: String(connector['port-number']),
    name: stringIn(connector, 'name'),
    state: stateOf(connector),
    address: stringIn(connector, 'hardware-address'),
    'rx-packets': count(packets?.received),
    'rx-bytes': count(bytes?.received),
    'rx-drops': count(statistics['receive-drops']),
    'rx-errors': count(statistics['receive-errors']),
    'tx-packets': count(packets?.transmitted),
    'tx-bytes': count(bytes?.transmitted),
    'tx-drops': count(statistics['transmit-drops']),
    'tx-errors': count(statistics['transmit-errors']),
  };
}

async function ports(remote: Remote, named: readonly string[]): Promise<Report> {
  const found = await askEach(remote, 'reading', await chosenSwitches(remote, named, isConnected), async (id) => {
    const connectors = await connectorsOf(remote.restconf, loadSchema(), id);
    if (connectors.length === 0) throw new RequestError(404, 'it is not connected, or has no ports');
    const port = connectors.map(rowOf);
    return { port: port.sort((a, b) => String(a.number).localeCompare(String(b.number), 'en', { numeric: true })) };
  });
  const heads = ['PORT', 'NAME', 'STATE', 'ADDRESS', ...COUNTERS.map((name) => name.toUpperCase())];
  const linesOf = ({ id, error, port = [] }: (typeof found)[number]): string[] =>
    error
      ? [`${switchLabel(remote.network, id)}: ${error}`]
      : [
          `${switchLabel(remote.network, id)}: ${counted(port.length, 'port')}`,
          ...table(heads, port.map(Object.values)),
        ];
  return {
    json: { node: found },
    lines: () => (found.length > 0 ? sections(...found.map(linesOf)) : ['No switch is connected.']),
    exitCode: found.some(({ error }) => error) ? Exit.FAILED : Exit.OK,
  };
}

export function portsCommand(): Command {
  const command = new Command('ports').addArgument(switchesArgument('the switches (default: all that are connected)'));
  return remoteAction(withExamples(command, 'ports', 'ports 1 --json'), ports);
}
