import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { eventually } from '../test/support/eventually.js';

const MAX_PINGS = 30_000;

/** Pings an address from a host around a change. A ping is lost when a later one was answered and it was not. */
export async function pingAround(
  pid: number,
  address: string,
  change: (morePings: () => Promise<unknown>) => Promise<void>,
): Promise<{ sent: number; lost: number }> {
  const ping = spawn('nsenter', [
    '-t',
    String(pid),
    '-n',
    'ping',
    '-n',
    '-O',
    '-i',
    '0.01',
    '-c',
    String(MAX_PINGS),
    address,
  ]);
  const answered = new Set<number>();
  let latest = 0;
  createInterface(ping.stdout).on('line', (line) => {
    const sequence = Number(/icmp_seq=(\d+)/.exec(line)?.[1] ?? 0);
    latest = Math.max(latest, sequence);
    if (line.includes('bytes from')) answered.add(sequence);
  });
  const morePings = (count: number): Promise<unknown> => {
    const goal = latest + count;
    return eventually(() => latest >= goal);
  };
  try {
    await morePings(100);
    await change(() => morePings(10));
    await morePings(100);
    const sent = Math.max(...answered, latest - 50);
    return { sent, lost: sent - answered.size };
  } finally {
    ping.kill();
  }
}
