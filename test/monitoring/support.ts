import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { expect } from 'vitest';
import { parse } from 'yaml';
import type { Client } from '../support/client.js';
import type { Bridge } from '../support/ovs.js';

export const ALERTS = resolve('docs/examples/monitoring/alerts.yaml');

export const alertRules = (): { alert: string; expr: string }[] =>
  parse(readFileSync(ALERTS, 'utf8')).groups.flatMap(({ rules }) => rules);

export function dashboardQueries(): { panels: string[]; variables: string[] } {
  const { panels, templating } = JSON.parse(readFileSync('docs/examples/monitoring/dashboard.json', 'utf8'));
  return {
    panels: panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
    variables: templating.list.map(({ query }) => query),
  };
}

/** Runs promtool, and fails with its message. */
export function promtool(args: string[], input = ''): void {
  const env = { PATH: [process.env.PATH, resolve('.tools')].join(delimiter) };
  const { status, stdout, stderr, error } = spawnSync('promtool', args, { env, input, encoding: 'utf8' });
  expect(status, error ? `${error.message}; run "node scripts/setup.mjs --promtool"` : stdout + stderr).toBe(0);
}

/** Returns each series with its value. Duplicates fail, because Prometheus refuses them and promtool does not check. */
export async function scrape(client: Client): Promise<Record<string, number>> {
  const lines = (await client.get('/metrics')).ok().text.split('\n');
  const samples = lines.filter((line) => /^\w/.test(line)).map((line) => line.split(/ (?=\S+$)/));
  const series = Object.fromEntries(samples.map(([name, value]) => [name, Number(value)]));
  expect(Object.keys(series)).toHaveLength(samples.length);
  return series;
}

/** Injects one packet on port 1 for each of these hosts in 10.0.0.0/24. A dummy port queues at most 100. */
export async function inject(bridge: Bridge, hosts: readonly number[]): Promise<void> {
  const packetFor = (host: number): string =>
    `eth(src=02:00:00:00:00:01,dst=02:00:00:00:00:02),eth_type(0x0800),ipv4(src=10.9.9.9,dst=10.0.0.${host},proto=17,tos=0,ttl=64,frag=no),udp(src=1,dst=2)`;
  await bridge.ovs.appctl('netdev-dummy/receive', `${bridge.name}p1`, ...hosts.map(packetFor));
}

/** Sends packets and flushes the datapath's cache, so that the flows have counted them when this resolves. */
export async function send(bridge: Bridge, host: number, count: number): Promise<void> {
  await inject(bridge, Array(count).fill(host));
  await bridge.ovs.appctl('revalidator/purge');
}

export async function setPolling(client: Client, isOn: boolean): Promise<void> {
  const mode = isOn ? 'COLLECT_ALL' : 'FULLY_DISABLED';
  (await client.rpc('statistics-manager-control:change-statistics-work-mode', { mode })).ok();
}
