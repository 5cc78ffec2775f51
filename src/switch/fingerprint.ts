// Tells two switches with one datapath id from one switch with two connections. Only the ports can show the difference.

import { Port } from '../openflow/constants.js';
import type { PortDescription } from '../openflow/messages/port.js';

/** Members exchange the fingerprints of all their connections, so each includes only a few ports. */
const SAMPLED_PORTS = 4;

export interface SwitchFingerprint {
  /** Open vSwitch gives the local port its bridge's name. */
  readonly name: string | undefined;
  readonly localAddress: bigint | undefined;
  /** The names and hardware addresses of the lowest-numbered other ports. */
  readonly ports: readonly string[];
}

export function fingerprintOf(ports: ReadonlyMap<number, PortDescription>): SwitchFingerprint {
  const local = ports.get(Port.LOCAL);
  const others = [...ports.values()].filter((each) => each !== local).sort((a, b) => a.port - b.port);
  return {
    name: local?.name,
    localAddress: local?.hardwareAddress,
    ports: others.slice(0, SAMPLED_PORTS).map(({ name, hardwareAddress }) => `${name} ${hardwareAddress}`),
  };
}

/** Ports come and go, so one port in common means the same switch. A clone may share only the local port. */
export function areDifferentSwitches(a: SwitchFingerprint, b: SwitchFingerprint): boolean {
  if (a.name !== b.name || a.localAddress !== b.localAddress) return true;
  return a.ports.length > 0 && b.ports.length > 0 && !a.ports.some((port) => b.ports.includes(port));
}
