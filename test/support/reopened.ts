import { expect } from 'vitest';
import { type Client, WAIT } from './client.js';
import { flow } from './entries.js';

/** Installs a flow for host 1, commits host 2 without confirming it, and stages host 3 in a new window. */
export async function reopenWindow(client: Client): Promise<void> {
  const stage = async (host: number) => {
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode([flow('f', host)], WAIT)).ok();
  };
  await client.install(flow('f', 1));
  await stage(2);
  expect((await client.rpc('flowkeeper:commit-all', { 'confirm-within': '1h' })).output.result).toBe(true);
  await stage(3);
}
