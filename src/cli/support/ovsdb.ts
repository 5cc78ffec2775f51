// Reads the database of an Open vSwitch.

import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { connect, type NetConnectOpts } from 'node:net';
import { type Clock, within } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { OVSDB_COLUMNS, type OvsdbTables } from '../../fleet/from-ovsdb.js';
import { JsonRpc, RequestRefused } from '../../trace/engine/json-rpc.js';
import { CommandError, Exit } from './exit.js';

const DEFAULT_PORT = 6640;
const PATIENCE_MS = 10_000;

/** Accepts what `ovs-vsctl --db` does, or the bare path of a socket. */
function addressIn(database: string): NetConnectOpts {
  const path = /^(?:unix:(.+)|([./].*))$/.exec(database)?.slice(1).find(Boolean);
  if (path) return { path };
  const [, bracketed, host = bracketed, port = DEFAULT_PORT] =
    /^tcp:(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(database) ?? [];
  if (host && Number(port) <= 0xffff) return { host, port: Number(port) };
  throw new CommandError(
    '--from-ovsdb takes unix:PATH or tcp:HOST:PORT, such as unix:/var/run/openvswitch/db.sock',
    Exit.USAGE,
  );
}

/** Reads the tables in one read-only transaction. */
export async function readOvsdb(database: string, clock: Clock): Promise<OvsdbTables> {
  const socket = connect(addressIn(database)).on('error', () => undefined);
  const tables = Object.entries(OVSDB_COLUMNS);
  const selects = tables.map(([table, columns]) => ({ op: 'select', table, where: [], columns }));
  const asking = once(socket, 'connect').then(() => new JsonRpc(socket).call('transact', ['Open_vSwitch', ...selects]));
  try {
    const results = (await within(clock, PATIENCE_MS, asking)) as readonly ({ rows?: unknown } | null)[] | undefined;
    if (!results) throw new Error(`it has not answered in ${PATIENCE_MS / 1000} s`);
    if (!tables.every((_, index) => Array.isArray(results[index]?.rows))) throw new RequestRefused();
    return Object.fromEntries(tables.map(([table], index) => [table, results[index]?.rows])) as OvsdbTables;
  } catch (error) {
    const isFile = (await stat(database.replace(/^unix:/, '')).catch(() => undefined))?.isFile();
    const cause = isFile
      ? 'it is a file; give the socket of the ovsdb-server that serves it'
      : error instanceof RequestRefused
        ? 'it does not serve the database Open_vSwitch'
        : messageOf(error);
    throw new CommandError(`cannot read ${database}: ${cause}`);
  } finally {
    socket.destroy();
  }
}
