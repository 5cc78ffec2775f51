import { fileWith } from './cli.js';
import { hostAddress } from './entries.js';

export const HEAP_MIB = Number(process.env.HEAP_MIB);
export const TIGHT_HEAP = { NODE_OPTIONS: `--max-old-space-size=${HEAP_MIB}` };
export const TIMEOUT_MS = 4000 * HEAP_MIB;
/** More flows than the controller accepts in one write. */
export const TOO_MANY = 900 * (HEAP_MIB - 40);
export const NO_ROOM = /would not fit in memory/;
export const PRUNE = ['--node', '1', '--prune', '--wait', '--timeout', '10m'];

const macOf = (host: number) =>
  `02:00:00:${host
    .toString(16)
    .padStart(6, '0')
    .replace(/..(?!$)/g, '$&:')}`;

export function flowsFile(count: number, { priority = 10, port = 2 } = {}): string {
  const lineOf = (host: number) =>
    `priority=${priority},ip,nw_dst=${hostAddress(host)} actions=set_field:${macOf(host)}->eth_dst,dec_ttl,output:${port}`;
  return fileWith('all.flows', Array.from({ length: count }, (_, index) => lineOf(index + 1)).join('\n'));
}
