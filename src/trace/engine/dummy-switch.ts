import { groupBy } from '../../common/collections.js';
import { inLayers, installation } from '../../forwarding/plan/plan.js';
import { idInKey } from '../../forwarding/rules/key.js';
import type { Rule, RuleKind } from '../../forwarding/rules/rule.js';
import { decodeRule, meterRule } from '../../forwarding/rules/rule.js';
import type { Wire } from '../../openflow/codec/batch.js';
import { toWire } from '../../openflow/codec/batch.js';
import { permanentWithCookie } from '../../openflow/codec/flow-bytes.js';
import { MeterFlag, widePort } from '../../openflow/constants.js';
import { errorName } from '../../openflow/messages/errors.js';
import type { Group } from '../../openflow/messages/group.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import { instrumentationOf } from '../instrumentation.js';
import { loopGuards } from '../loop-guard.js';
import type { Pipeline, PipelinePort } from '../pipeline.js';
import { PORT_DOWN, PORT_LIVE } from '../pipeline.js';
import type { LoadedRules } from '../trace-text.js';
import type { Daemons } from './daemons.js';
import { initialise, setBridges } from './database.js';
import { JsonRpc } from './json-rpc.js';
import { ManagementSocket } from './management.js';

/** The port config bits that affect forwarding: down, no receive and no forward. */
const FORWARDING_CONFIG = 0x25;
const MAX_DUMMY_PORT = 0xfeff;
/**
 * Open vSwitch takes only this many requests from one connection in each pass of its main loop, which visits every
 * bridge.
 */
const REQUESTS_PER_TURN = 10;
const CONTROL_CONNECTIONS = 8;

/** Substitutes a simple meter: rates do not affect fates, and a dummy datapath lacks some band types. */
function plainMeter({ key }: Rule, version: number): Wire {
  const bands = [{ type: 'drop', rate: 1, burstSize: 0 } as const];
  return meterRule({ meterId: idInKey(key), flags: MeterFlag.PKTPS, bands }, version).wire;
}

/** Sorts rules so that dependencies come first. */
export function inLoadingOrder(rules: readonly Rule[]): Rule[] {
  const byKind = groupBy(rules, ({ kind }) => kind);
  const of = (kind: RuleKind): Rule[] => byKind.get(kind) ?? [];
  const groups = inLayers(of('group').map((rule) => installation(rule, undefined))).flat();
  return of('tunnel-option').concat(
    of('meter'),
    groups.map(({ rule }) => rule as Rule),
    of('flow'),
  );
}

const bridgeName = (index: number): string => `br${index}`;

/** Maps each datapath port to its OpenFlow number on its bridge. */
function portsOfDatapath(listing: string): Map<number, number> {
  const found = listing.matchAll(/ (\d+)\/(\d+): \(/g);
  return new Map(Array.from(found, ([, port, own]) => [Number(own), widePort(Number(port))]));
}

/** One private Open vSwitch, with a bridge for each pipeline that was last loaded. */
export class DummySwitch {
  private sequence: number = 0;
  private requests: number = 0;

  private constructor(
    private readonly daemons: Daemons,
    private readonly database: JsonRpc,
    private readonly controls: readonly JsonRpc[],
  ) {}

  static async on(daemons: Daemons): Promise<DummySwitch> {
    const database = new JsonRpc(await daemons.connect('db.sock'));
    await initialise(database);
    daemons.startSwitch();
    const controls: JsonRpc[] = [];
    while (controls.length < CONTROL_CONNECTIONS) controls.push(new JsonRpc(await daemons.connect('switch.ctl')));
    return new DummySwitch(daemons, database, controls);
  }

  isAlive(): Promise<boolean> {
    const answers = [this.database.call('echo', []), this.command('version', [])];
    return Promise.all(answers).then(
      () => true,
      () => false,
    );
  }

  /** Loads onto new bridges, because a tunnel option stays in use for a while after its last flow is deleted. */
  async load(pipelines: readonly Pipeline[]): Promise<LoadedRules[]> {
    if (this.sequence > 0) await setBridges(this.database, ++this.sequence, []);
    const bridges = pipelines.map(({ ports }, index) => ({
      name: bridgeName(index),
      ports: ports.map(({ port }) => port).filter((port) => port > 0 && port <= MAX_DUMMY_PORT),
    }));
    await setBridges(this.database, ++this.sequence, bridges);
    const portOfDatapath = portsOfDatapath(await this.command('dpif/show', []));
    return Promise.all(pipelines.map((each, index) => this.loadBridge(bridgeName(index), each, portOfDatapath)));
  }

  private async command(name: string, words: readonly string[]): Promise<string> {
    const control = this.controls[Math.floor(this.requests++ / REQUESTS_PER_TURN) % this.controls.length] as JsonRpc;
    return String(await control.call(name, words));
  }

  private async loadBridge(
    bridge: string,
    pipeline: Pipeline,
    portOfDatapath: LoadedRules['portOfDatapath'],
  ): Promise<LoadedRules> {
    const { rules: given, ports, fragmentMode = 0 } = pipeline;
    const { version, wireOf: instrumented, ...instrumentation } = instrumentationOf(pipeline);
    const management = await ManagementSocket.open(() => this.daemons.connect(`${bridge}.mgmt`), version);
    await this.configurePorts(management, ports, version);
    await management.send([toWire({ type: 'set_config', flags: fragmentMode, missSendLength: 0 }, version)]);
    const guards = loopGuards(given, version);
    const rules = inLoadingOrder([...given, ...guards, ...instrumentation.helpers]);
    const wireOf = (rule: Rule, index: number): Wire => {
      if (rule.kind === 'meter') return plainMeter(rule, version);
      const wire = instrumented(rule);
      return rule.kind === 'flow' ? permanentWithCookie(wire, index + 1) : wire;
    };
    const refused = (await management.send(rules.map(wireOf))).flatMap(({ index, message }) =>
      message.type === 'error' ? { rule: rules[index] as Rule, error: errorName(message) } : [],
    );
    management.close();
    const groups = rules.filter(({ kind }) => kind === 'group');
    return {
      byCookie: (cookie) => rules[cookie - 1],
      groups: new Map(groups.map((rule) => [idInKey(rule.key), { rule, ...(decodeRule(rule) as Group) }])),
      guards: new Set(guards),
      ...instrumentation,
      refused,
      portOfDatapath,
      trace: (packet, options, actions) =>
        actions
          ? this.command('ofproto/trace-packet-out', [bridge, packet, ...options, actions])
          : this.command('ofproto/trace', [bridge, packet, ...options]),
    };
  }

  /** A group notices that a port is down only a few passes of the switch's main loop later. */
  private async configurePorts(
    management: ManagementSocket,
    ports: readonly PipelinePort[],
    version: number,
  ): Promise<void> {
    const configs = new Map(ports.map(({ port, config = 0 }) => [port, config & FORWARDING_CONFIG]));
    const mods = (await management.ports()).flatMap(({ port, hardwareAddress }) => {
      const change = { port, hardwareAddress, config: configs.get(port) ?? 0, mask: FORWARDING_CONFIG, advertise: 0 };
      return toWire({ type: 'port_mod', ...change }, version);
    });
    await management.send(mods);
    const isSettled = ({ config, state }: PortDescription): boolean =>
      ((config & PORT_DOWN) === 0) === ((state & PORT_LIVE) !== 0);
    while (!(await management.ports()).every(isSettled));
  }
}
