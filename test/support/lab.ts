import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { type Controller, type StartOptions, startController } from '../../src/app/controller.js';
import { STATISTICS_KINDS } from '../../src/inventory/statistics/freshness.js';
import { resolveSettings, type SettingName } from '../../src/settings/settings.js';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { Client } from './client.js';
import { ALL_PROTOCOLS, type Bridge, Ovs } from './ovs.js';
import { privateLoopback } from './server.js';
import { Tap } from './tap.js';

export type LabSettings = Partial<Record<SettingName, string | boolean>>;
type Extras = Pick<StartOptions, 'clock' | 'plugins'> & { token?: string };

/** With a manual clock, a jump in time must not look like a dead switch. */
export const PATIENT: LabSettings = { 'switch.echo-interval': '100h', 'switch.reply-timeout': '100h' };

/** Returns settings that poll every kind of statistics at one interval. */
export function polling(interval: string): LabSettings {
  return Object.fromEntries(STATISTICS_KINDS.map((kind) => [`statistics.${kind}`, interval]));
}

export function temporaryFolder(): string {
  const dir = mkdtempSync(join(tmpdir(), 'flowkeeper-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** A controller in the test's own process, which ends with the test. */
export class Lab {
  private readonly host = privateLoopback();
  readonly openflow = `${this.host}:6653`;
  /** The NETCONF address, which is served when the setting `netconf` is true. */
  readonly netconf = `${this.host}:8830`;
  readonly client = new Client(`http://${this.host}:8181`);
  readonly logged: string[] = [];
  controller?: Controller;
  /**
   * The tap is blocked while the controller is down, so that its switch reconnects as soon as the controller is back.
   */
  tap?: Tap;
  private tapAwaitsRestart = false;
  private dir = temporaryFolder();

  private constructor(
    private readonly settings: LabSettings,
    private readonly extras: Extras,
  ) {}

  static async start(settings: LabSettings = {}, extras: Extras = {}): Promise<Lab> {
    const lab = new Lab(settings, extras);
    onTestFinished(() => lab.stop());
    if (extras.token) lab.client.headers.authorization = `Bearer ${extras.token}`;
    await lab.restart();
    return lab;
  }

  async stop(): Promise<void> {
    this.client.close();
    await this.controller?.close();
    this.tapAwaitsRestart ||= this.tap?.isBlocked === false;
    this.tap?.block();
  }

  async restart(settings: LabSettings = {}): Promise<void> {
    await this.stop();
    const given = Object.entries({
      openflow: this.openflow,
      http: `${this.host}:8181`,
      data: this.dir,
      ...this.settings,
      ...settings,
      ...(this.settings.netconf && { netconf: this.netconf }),
    });
    const source = new Map(given.map(([name, value]) => [name as SettingName, { text: String(value), origin: name }]));
    const log = pino({}, { write: (record) => void this.logged.push(JSON.parse(record).msg) });
    this.controller = await startController({ settings: resolveSettings([source]), log, ...this.extras });
    if (this.tapAwaitsRestart) await this.tap?.unblock();
    this.tapAwaitsRestart = false;
  }

  /** Replaces the controller with one that is in upgrade mode and has an empty datastore. */
  async replace(settings: LabSettings = {}): Promise<void> {
    await this.stop();
    const old = this.dir;
    this.dir = join(old, 'next');
    await this.restart({ upgrade: true, ...settings });
  }

  /** Returns a simulated switch that has not connected yet. */
  simulate(datapathId = 1n): SimulatedAgent {
    const sim = new SimulatedAgent(datapathId);
    onTestFinished(() => sim.disconnect());
    return sim;
  }

  async attach(phase = 'live', sim = this.simulate()): Promise<SimulatedAgent> {
    const { socket } = await sim.connect(this.openflow);
    await this.client.settled(phase, sim.datapathId, `${socket?.localAddress}:${socket?.localPort}`);
    return sim;
  }
}

export interface Rig {
  lab: Lab;
  client: Client;
  bridge: Bridge;
  tap: Tap;
  /** Cuts the connection, and waits until a new one has settled in the phase. */
  reconnect(phase?: string): Promise<void>;
}

/** One Open vSwitch for a test file. Each call of `rig` gives a new controller, and a new bridge behind a tap. With the setting
 * `openflow-version` the bridge offers every version. */
export function useOpenVswitch() {
  let ovs: Ovs;
  beforeAll(async () => {
    ovs = await Ovs.start();
  });
  afterAll(() => ovs?.stop());

  async function addBridge(address: string, datapathId = 1n, protocols?: string): Promise<Bridge> {
    const bridge = await ovs.addBridge(address, datapathId, protocols);
    onTestFinished(() => bridge.remove());
    return bridge;
  }

  async function rig(settings: LabSettings = {}, extras: Extras = {}): Promise<Rig> {
    const lab = await Lab.start(settings, extras);
    const { client } = lab;
    const tap = await Tap.start(lab.openflow);
    onTestFinished(() => tap.close());
    const bridge = await addBridge(tap.address, 1n, settings['openflow-version'] ? ALL_PROTOCOLS : undefined);
    if (settings['openflow-version'] === '1.5') bridge.protocol = 'OpenFlow15';
    tap.redial = () => bridge.redial(tap.address);
    lab.tap = tap;
    await client.settled(settings.upgrade ? 'staging' : 'live');
    async function reconnect(phase = 'live'): Promise<void> {
      tap.block();
      await client.settled('disconnected');
      await tap.unblock();
      await client.settled(phase);
    }
    return { lab, client, bridge, tap, reconnect };
  }

  async function setBundleIdleTimeout(seconds: number): Promise<void> {
    await ovs.vsctl('set', 'Open_vSwitch', '.', `other_config:bundle-idle-timeout=${seconds}`);
    onTestFinished(
      async () => void (await ovs.vsctl('set', 'Open_vSwitch', '.', 'other_config:bundle-idle-timeout=10')),
    );
  }

  return { rig, addBridge, setBundleIdleTimeout, ovs: () => ovs };
}
