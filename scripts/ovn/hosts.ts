import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { eventually } from '../../test/support/eventually.js';
import type { Bridge } from '../../test/support/ovs.js';

export type HostProcess = ChildProcessByStdio<null, Readable, null>;

/** A network namespace, and the logical port of the same name. */
export class Host {
  readonly address: string;
  readonly gateway: string;
  readonly mac: string;

  constructor(
    readonly name: string,
    readonly subnet: number,
    number: number,
  ) {
    this.address = `10.0.${subnet}.${number}`;
    this.gateway = `10.0.${subnet}.1`;
    this.mac = `02:00:00:00:0${subnet}:${number}`;
  }

  async plugInto({ ovs, name: bridge }: Bridge): Promise<void> {
    const { name } = this;
    const inside = (command: string): Promise<string> => ovs.run('ip', 'netns', 'exec', name, ...command.split(' '));
    await ovs.run('ip', 'netns', 'add', name);
    await ovs.run('ip', 'link', 'add', name, 'up', 'type', 'veth', 'peer', 'name', 'eth0', 'netns', name);
    // The userspace datapath does not finish the checksums that a veth leaves to the hardware.
    await inside('ethtool --offload eth0 tx off');
    await inside(`ip link set eth0 address ${this.mac} up`);
    await inside(`ip address add ${this.address}/24 dev eth0`);
    await inside(`ip route add default via ${this.gateway}`);
    await ovs.vsctl('add-port', bridge, name, '--', 'set', 'interface', name, `external_ids:iface-id=${name}`);
  }

  spawn(...command: string[]): HostProcess {
    return spawn('ip', ['netns', 'exec', this.name, ...command], { stdio: ['ignore', 'pipe', 'inherit'] });
  }

  /** Resolves to a backend, once it listens on those ports. */
  async serve(ports: readonly number[]): Promise<HostProcess> {
    const script = fileURLToPath(new URL('backend.ts', import.meta.url));
    const backend = this.spawn(process.execPath, '--import', 'tsx', script, this.name, ...ports.map(String));
    await eventually(() => backend.stdout.read() !== null);
    return backend;
  }
}
