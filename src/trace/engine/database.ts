import type { PipelinePort } from '../pipeline.js';
import type { JsonRpc } from './json-rpc.js';

// Making the dummy bridge through OVSDB, as `ovs-vsctl` would.

export const BRIDGE = 'fk-trace';
const ROOT = { table: 'Open_vSwitch', where: [] };

const namedUuids = (names: readonly string[]): unknown => ['set', names.map((name) => ['named-uuid', name])];

async function transact(database: JsonRpc, operations: readonly object[]): Promise<void> {
  const results = (await database.call('transact', ['Open_vSwitch', ...operations])) as ({ error?: string } | null)[];
  const failure = results.find((result) => result?.error);
  if (failure) throw new Error(`its database says ${JSON.stringify(failure)}`);
}

export function initialise(database: JsonRpc): Promise<void> {
  return transact(database, [{ op: 'insert', table: ROOT.table, row: {} }]);
}

/** Open vSwitch keeps some names for its own ports, and takes none twice. */
function interfaceNames(ports: readonly PipelinePort[]): string[] {
  const taken = new Set([BRIDGE]);
  return ports.map(({ port, name = '' }) => {
    const isFit = /^[\w.@-]+$/.test(name) && !/^ovs-|_sys/.test(name) && !taken.has(name);
    taken.add(name);
    return isFit ? name : `port:${port}`;
  });
}

function bridgeRows(ports: readonly PipelinePort[]): object[] {
  const names = interfaceNames(ports);
  const interfaces = [
    { name: BRIDGE, type: 'internal' },
    ...ports.map(({ port }, index) => ({ name: names[index], type: 'dummy', ofport_request: port })),
  ];
  const bridge = {
    name: BRIDGE,
    datapath_type: 'dummy',
    fail_mode: 'secure',
    protocols: ['set', ['OpenFlow13', 'OpenFlow15']],
    ports: namedUuids(interfaces.map((_, index) => `port${index}`)),
  };
  return [
    ...interfaces.flatMap((row, index) => [
      { op: 'insert', table: 'Interface', 'uuid-name': `interface${index}`, row },
      {
        op: 'insert',
        table: 'Port',
        'uuid-name': `port${index}`,
        row: { name: row.name, interfaces: namedUuids([`interface${index}`]) },
      },
    ]),
    { op: 'insert', table: 'Bridge', 'uuid-name': 'bridge', row: bridge },
  ];
}

/** Makes the bridge, or without ports removes it, and waits for the switch. `sequence` rises with each call. */
export async function setBridge(database: JsonRpc, sequence: number, ports?: readonly PipelinePort[]): Promise<void> {
  const row = { bridges: namedUuids(ports ? ['bridge'] : []), next_cfg: sequence };
  await transact(database, [...(ports ? bridgeRows(ports) : []), { op: 'update', ...ROOT, row }]);
  await transact(database, [{ op: 'wait', ...ROOT, columns: ['cur_cfg'], until: '==', rows: [{ cur_cfg: sequence }] }]);
}
