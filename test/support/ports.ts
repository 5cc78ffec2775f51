import { expect } from 'vitest';
import { eventuallyPasses } from './eventually.js';
import type { Rig } from './lab.js';

const FRAME = `${'02'.repeat(6)}${'04'.repeat(6)}88b5`;

/** `delivers` needs this setting, because it would count LLDP probes too. */
export const NO_LLDP = { 'topology.interval': '0' };

/** Adds ways to change a rig's ports, and to see where real packets go. */
export function withPorts(rig: Rig) {
  const { ovs, name: bridge } = rig.bridge;
  const plug = (name: string, port: number) =>
    ovs.vsctl('add-port', bridge, name, '--', 'set', 'interface', name, 'type=dummy', `ofport_request=${port}`);
  const unplug = (name: string) => ovs.vsctl('del-port', name);
  const holds = (...rules: string[]) => eventuallyPasses(async () => expect(await rig.bridge.tables()).toEqual(rules));
  const waits = (entry: string, reason: RegExp) =>
    eventuallyPasses(async () => expect((await rig.client.entryStatuses())[entry]).toMatch(reason));
  const sentBy = async (port: number) =>
    Number(/tx pkts=(\d+)/.exec(await rig.bridge.ofctl('dump-ports', `${port}`))?.[1]);

  /** Injects ten frames on port 1, and checks how many each of the given ports sends. */
  async function delivers(expected: Record<number, number>) {
    const ports = Object.keys(expected).map(Number);
    const before = await Promise.all(ports.map(sentBy));
    await ovs.appctl('revalidator/purge');
    await ovs.appctl('netdev-dummy/receive', `${bridge}p1`, ...Array(10).fill(FRAME));
    await eventuallyPasses(async () => {
      const after = await Promise.all(ports.map(sentBy));
      expect(Object.fromEntries(ports.map((port, at) => [port, after[at] - before[at]]))).toEqual(expected);
    });
  }
  return { ...rig, plug, unplug, holds, waits, delivers };
}
