import type { JsonRpc } from './json-rpc.js';

// Creates the dummy bridges through OVSDB, as `ovs-vsctl` would.

export interface DummyBridge {
  readonly name: string;
  readonly ports: readonly number[];
}

const ROOT = { table: 'Open_vSwitch', where: [] };
/** Nobody reads the port counters, and writing many of them to the database would delay the traces. */
const SETTINGS = ['map', [['stats-update-interval', '2000000000']]];

const namedUuids = (names: readonly string[]): unknown => ['set', names.map((name) => ['named-uuid', name])];

async function transact(database: JsonRpc, operations: readonly object[]): Promise<void> {
  const results = (await database.call('transact', ['Open_vSwitch', ...operations])) as ({ error?: string } | null)[];
  const failure = results.find((result) => result?.error);
  if (failure) throw new Error(`its database says ${JSON.stringify(failure)}`);
}

export function initialise(database: JsonRpc): Promise<void> {
  return transact(database, [{ op: 'insert', table: ROOT.table, row: { other_config: SETTINGS } }]);
}

/** Interface names must be unique across bridges, so each starts with its bridge's name. */
function bridgeRows({ name, ports }: DummyBridge): object[] {
  const interfaces = [
    { name, type: 'internal' },
    ...ports.map((port) => ({ name: `${name}p${port}`, type: 'dummy', ofport_request: port })),
  ];
  const bridge = {
    name,
    datapath_type: 'dummy',
    fail_mode: 'secure',
    protocols: ['set', ['OpenFlow13', 'OpenFlow15']],
    ports: namedUuids(interfaces.map((each) => `port_${each.name}`)),
  };
  return [
    ...interfaces.flatMap((row) => [
      { op: 'insert', table: 'Interface', 'uuid-name': `interface_${row.name}`, row },
      {
        op: 'insert',
        table: 'Port',
        'uuid-name': `port_${row.name}`,
        row: { name: row.name, interfaces: namedUuids([`interface_${row.name}`]) },
      },
    ]),
    { op: 'insert', table: 'Bridge', 'uuid-name': name, row: bridge },
  ];
}

/** Replaces all bridges and waits for the switch. `sequence` must increase with each call. */
export async function setBridges(database: JsonRpc, sequence: number, bridges: readonly DummyBridge[]): Promise<void> {
  const row = { bridges: namedUuids(bridges.map(({ name }) => name)), next_cfg: sequence };
  await transact(database, [...bridges.flatMap(bridgeRows), { op: 'update', ...ROOT, row }]);
  await transact(database, [{ op: 'wait', ...ROOT, columns: ['cur_cfg'], until: '==', rows: [{ cur_cfg: sequence }] }]);
}
