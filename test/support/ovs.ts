import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { eventually, eventuallyPasses } from './eventually.js';

export const ALL_PROTOCOLS = 'OpenFlow10,OpenFlow13,OpenFlow15';

let release: string | undefined;

/** Whether the Open vSwitch on the PATH is a given release or a later one. */
export function hasOvs(since = '0'): boolean {
  release ??= String(/\d+\.\d+/.exec(execFileSync('ovs-ofctl', ['--version'], { encoding: 'utf8' })));
  return release.localeCompare(since, 'en', { numeric: true }) >= 0;
}

export async function stopProcess(child: ChildProcess | undefined, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
  if (!child || child.exitCode !== null || child.signalCode !== null || child.pid === undefined) return;
  child.kill(signal);
  await once(child, 'exit');
}

/** A private Open vSwitch in a temporary folder. It needs neither root nor a kernel module. */
export class Ovs {
  readonly dir = mkdtempSync(join(tmpdir(), 'flowkeeper-ovs-'));
  readonly env = {
    ...process.env,
    PATH: `${process.env.PATH}:/usr/sbin:/sbin`,
    ...Object.fromEntries(['RUNDIR', 'DBDIR', 'LOGDIR', 'SYSCONFDIR'].map((name) => [`OVS_${name}`, this.dir])),
  };
  private database?: ChildProcess;
  private daemon?: ChildProcess;
  private bridges = 0;
  private readonly killNow = (): void => {
    this.daemon?.kill('SIGKILL');
    this.database?.kill('SIGKILL');
  };

  private constructor(private readonly daemonFlags: string[]) {}

  /** With `realPorts`, bridges use the userspace datapath on real interfaces and not dummy ones. With `realTunnels`, tunnel and patch ports are no dummies. */
  static async start({ realPorts = false, realTunnels = false } = {}): Promise<Ovs> {
    const dummies = realTunnels ? ['--enable-dummy=system', '--disable-system-route'] : ['--enable-dummy=override'];
    const ovs = new Ovs(realPorts ? [] : dummies);
    process.once('exit', ovs.killNow);
    try {
      await ovs.run('ovsdb-tool', 'create');
    } catch (error) {
      throw new Error('Open vSwitch is needed: install the Debian package openvswitch-switch', { cause: error });
    }
    ovs.database = ovs.launch('ovsdb-server', `--remote=punix:${ovs.dir}/db.sock`);
    await eventuallyPasses(() => ovs.vsctl('--no-wait', 'init'));
    await ovs.startDaemon();
    return ovs;
  }

  private launch(program: string, ...args: string[]): ChildProcess {
    return spawn(program, [...args, '--pidfile', '--log-file', '-vconsole:off', '-vsyslog:off'], {
      env: this.env,
      stdio: 'ignore',
    });
  }

  private async startDaemon(): Promise<void> {
    this.daemon = this.launch('ovs-vswitchd', '--disable-system', ...this.daemonFlags);
    // Without megaflows, a packet with new headers always goes through the OpenFlow tables.
    await eventuallyPasses(() => this.appctl('upcall/disable-megaflows'));
  }

  /** The bridges come back with empty tables. */
  async restartDaemon(): Promise<void> {
    await stopProcess(this.daemon);
    await this.startDaemon();
    await this.vsctl('set', 'Open_vSwitch', '.', `external_ids:restarted=${this.daemon?.pid}`);
  }

  async run(program: string, ...args: string[]): Promise<string> {
    return (await promisify(execFile)(program, args, { env: this.env, maxBuffer: 2 ** 30 })).stdout;
  }

  vsctl(...args: string[]): Promise<string> {
    return this.run('ovs-vsctl', '--timeout=30', ...args);
  }

  appctl(...args: string[]): Promise<string> {
    return this.run('ovs-appctl', '--timeout=30', ...args);
  }

  /**
   * Adds a bridge with ports 1 to 3. `controller` is a comma-separated list, which may be empty. It is set at once,
   * because setting the first controller flushes the tables.
   */
  async addBridge(controller: string, datapathId = 1n, protocols = 'OpenFlow13'): Promise<Bridge> {
    const bridge = new Bridge(this, `br${++this.bridges}`);
    const { name } = bridge;
    if (!protocols.includes('OpenFlow13')) bridge.protocol = protocols.split(',').at(-1) as string;
    const ports = [1, 2, 3].flatMap((port) => [
      ...['--', 'add-port', name, `${name}p${port}`, '--', 'set', 'interface', `${name}p${port}`],
      ...['type=dummy', `ofport_request=${port}`, `options:pstream=punix:${bridge.portSocket(port)}`],
    ]);
    await this.vsctl(
      ...[
        'add-br',
        name,
        '--',
        'set',
        'bridge',
        name,
        'datapath_type=dummy',
        'fail_mode=secure',
        `protocols=${protocols}`,
      ],
      ...[`other-config:datapath-id=${datapathId.toString(16).padStart(16, '0')}`, 'other-config:disable-in-band=true'],
      ...ports,
      ...(controller ? bridge.controllerCommand(controller.split(',')) : []),
    );
    await eventually(() => existsSync(join(this.dir, `${name}.mgmt`)));
    return bridge;
  }

  /** The socket on which the switch takes `ovs-appctl` commands. */
  get controlSocket(): string {
    return join(this.dir, `ovs-vswitchd.${this.daemon?.pid}.ctl`);
  }

  async stop(): Promise<void> {
    await stopProcess(this.daemon);
    await stopProcess(this.database);
    process.off('exit', this.killNow);
    rmSync(this.dir, { recursive: true, force: true });
  }
}

function lines(text: string): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('OFPST_'));
}

/** A bridge, as Open vSwitch's own tools show it. */
export class Bridge {
  /** The OpenFlow version that `ovs-ofctl` uses with this bridge. */
  protocol = 'OpenFlow13';
  private padded = false;

  constructor(
    readonly ovs: Ovs,
    readonly name: string,
  ) {}

  /** The bridge's management socket. */
  get target(): string {
    return `unix:${join(this.ovs.dir, this.name)}.mgmt`;
  }

  portSocket(port: number): string {
    return join(this.ovs.dir, `${this.name}p${port}.sock`);
  }

  controllerCommand(targets: string[]): string[] {
    const create = targets.flatMap((target, index) => [
      '--',
      `--id=@c${index}`,
      'create',
      'controller',
      `target="tcp:${target}"`,
      'max_backoff=1000',
    ]);
    return [...create, '--', 'set', 'bridge', this.name, `controller=${targets.map((_, index) => `@c${index}`)}`];
  }

  ofctl(command: string, ...args: string[]): Promise<string> {
    return this.ovs.run('ovs-ofctl', '-O', this.protocol, '--no-names', command, this.name, ...args);
  }

  async addFlows(...flows: string[]): Promise<void> {
    const file = join(this.ovs.dir, `${this.name}.flows`);
    writeFileSync(file, flows.join('\n'));
    await this.ofctl('add-flows', file);
  }

  async flows(): Promise<string[]> {
    return lines(await this.ofctl('dump-flows', '--no-stats')).sort();
  }

  async groups(): Promise<string[]> {
    return lines(await this.ofctl('dump-groups')).sort();
  }

  async meters(): Promise<string[]> {
    return lines(await this.ofctl('dump-meters'))
      .join(' ')
      .split(/ (?=meter=)/)
      .filter(Boolean)
      .sort();
  }

  /** The tunnel options, in the form that `add-tlv-map` takes. */
  async tunnelOptions(): Promise<string[]> {
    const rows = (await this.ofctl('dump-tlv-map')).matchAll(/^\s*(\w+)\s+(\w+)\s+(\d+)\s+(tun_metadata\d+)/gm);
    return Array.from(
      rows,
      ([, optionClass, type, length, field]) => `{class=${optionClass},type=${type},len=${length}}->${field}`,
    ).sort();
  }

  async tables(): Promise<string[]> {
    return (await Promise.all([this.flows(), this.groups(), this.meters(), this.tunnelOptions()])).flat();
  }

  /** Empties the tables, as a restart of the switch would. */
  async wipe(): Promise<void> {
    for (const command of ['del-flows', 'del-groups', 'del-meters']) await this.ofctl(command);
    await eventuallyPasses(() => this.ofctl('del-tlv-map'));
  }

  /** The packet counter of the one flow that a match selects. */
  async packetCount(match: string): Promise<number> {
    return Number(/n_packets=(\d+)/.exec(await this.ofctl('dump-flows', match))?.[1]);
  }

  /** Open vSwitch backs off for up to 8 s, but dials a new target at once, and a leading zero makes a port look new. */
  async redial(address: string): Promise<void> {
    this.padded = !this.padded;
    await this.ovs.vsctl(...this.controllerCommand([this.padded ? address.replace(':', ':0') : address]));
  }

  /** Connects one of this bridge's ports to another bridge's. */
  async wire(port: number, other: Bridge, otherPort: number): Promise<void> {
    await this.ovs.vsctl(
      'set',
      'interface',
      `${this.name}p${port}`,
      `options={stream="unix:${other.portSocket(otherPort)}"}`,
    );
  }

  /** The frame that Open vSwitch makes of a packet's fields, in hexadecimal. */
  async frameOf(packet: string): Promise<string> {
    const dump = await this.ovs.run('ovs-ofctl', 'compose-packet', packet);
    return dump.replace(/^\w{8} /gm, '').replace(/[^\da-f]/g, '');
  }

  /** Injects a frame on a port. */
  async receive(port: number, frame: string): Promise<void> {
    await this.ovs.appctl('netdev-dummy/receive', `${this.name}p${port}`, frame);
  }

  /** Makes table 0 refuse flows beyond a limit, which is a way to fail a commit itself. */
  async limitFlows(limit: number): Promise<void> {
    await this.ovs.vsctl(
      '--',
      '--id=@t',
      'create',
      'Flow_Table',
      `flow_limit=${limit}`,
      'overflow_policy=refuse',
      '--',
      'set',
      'bridge',
      this.name,
      'flow_tables=0=@t',
    );
  }

  async remove(): Promise<void> {
    await this.ovs.vsctl('--if-exists', 'del-br', this.name);
  }
}
