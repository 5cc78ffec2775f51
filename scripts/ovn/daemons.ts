import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { eventually, eventuallyPasses } from '../../test/support/eventually.js';
import { Bridge, type Ovs } from '../../test/support/ovs.js';

/** A private OVN with one chassis, in the folder of a private Open vSwitch. */
export class Ovn {
  readonly bridge: Bridge;
  private readonly env: NodeJS.ProcessEnv;
  private controller?: ChildProcess;

  private constructor(readonly ovs: Ovs) {
    this.bridge = new Bridge(ovs, 'br-int');
    this.env = {
      ...ovs.env,
      ...Object.fromEntries(['RUNDIR', 'DBDIR', 'LOGDIR', 'SYSCONFDIR'].map((name) => [`OVN_${name}`, ovs.dir])),
      OVN_NB_DB: `unix:${ovs.dir}/nb.sock`,
      OVN_SB_DB: `unix:${ovs.dir}/sb.sock`,
    };
  }

  static async start(ovs: Ovs): Promise<Ovn> {
    const ovn = new Ovn(ovs);
    await Promise.all([ovn.startDatabase('nb'), ovn.startDatabase('sb')]);
    // The bridge is as ovn-controller would make it, with no controller record, but has a known datapath id.
    await ovs.vsctl(
      ...['add-br', ovn.bridge.name, '--', 'set', 'bridge', ovn.bridge.name, 'datapath_type=netdev'],
      ...['fail_mode=secure', 'other-config:disable-in-band=true', 'other-config:datapath-id=0000000000000001'],
      ...['--', 'set', 'Open_vSwitch', '.', 'external_ids:system-id=local'],
      ...[`external_ids:ovn-remote=${ovn.env.OVN_SB_DB}`, 'external_ids:ovn-bridge-datapath-type=netdev'],
      ...['external_ids:ovn-encap-type=geneve', 'external_ids:ovn-encap-ip=127.0.0.1'],
    );
    ovn.launch('ovn-northd', 'ovn-northd');
    ovn.controller = ovn.launch('ovn-controller', 'ovn-controller');
    return ovn;
  }

  private async startDatabase(name: 'nb' | 'sb'): Promise<void> {
    const file = join(this.ovs.dir, `${name}.db`);
    await this.run('ovsdb-tool', 'create', file, `/usr/share/ovn/ovn-${name}.ovsschema`);
    this.launch(name, 'ovsdb-server', file, `--remote=punix:${this.ovs.dir}/${name}.sock`);
    await eventuallyPasses(() => this.run(`ovn-${name}ctl`, 'init'));
  }

  private launch(name: string, program: string, ...args: string[]): ChildProcess {
    const path = join(this.ovs.dir, name);
    return spawn(
      program,
      [...args, `--pidfile=${path}.pid`, `--log-file=${path}.log`, '-vconsole:off', '-vsyslog:off'],
      {
        env: this.env,
        stdio: 'ignore',
      },
    );
  }

  private async run(program: string, ...args: string[]): Promise<string> {
    return (await promisify(execFile)(program, args, { env: this.env })).stdout;
  }

  /** One northbound transaction. It resolves when the bridge has the resulting flows. */
  async configure(commands: string[][]): Promise<void> {
    await this.run('ovn-nbctl', '--timeout=30', '--wait=hv', ...commands.flatMap((command) => ['--', ...command]));
  }

  sbctl(...args: string[]): Promise<string> {
    return this.run('ovn-sbctl', '--timeout=30', ...args);
  }

  /** Without `--restart` it would give up its chassis and remove the tunnel ports. */
  async stopController(): Promise<void> {
    await this.run('ovn-appctl', '--timeout=30', '-t', 'ovn-controller', 'exit', '--restart');
    await eventually(() => this.controller?.exitCode === 0);
  }
}
