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

/** The bits of a port's config that change what happens to packets: down, no receive, no forward. */
const FORWARDING_CONFIG = 0x25;
const MAX_DUMMY_PORT = 0xfeff;
/** In each turn of its loop, which visits every bridge, Open vSwitch takes only so many requests from one connection. */
const REQUESTS_PER_TURN = 10;
const CONTROL_CONNECTIONS = 8;

/** A meter's rate is no part of a fate, and a dummy datapath lacks some bands. */
function plainMeter({ key }: Rule, version: number): Wire {
  const bands = [{ type: 'drop', rate: 1, burstSize: 0 } as const];
  return meterRule({ meterId: idInKey(key), flags: MeterFlag.PKTPS, bands }, version).wire;
}

/** What each needs comes before it. */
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

/** For each port of the datapath, its number on its bridge. */
function portsOfDatapath(listing: string): Map<number, number> {
  const found = listing.matchAll(/ (\d+)\/(\d+): \(/g);
  return new Map(Array.from(found, ([, port, own]) => [Number(own), widePort(Number(port))]));
}

/** One private Open vSwitch, with a bridge for each of the pipelines that it was last given. */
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

  /** On new bridges, since a tunnel option stays in use for a while after its last flow. */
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

  /** A group sees that a port is down only some turns of the switch's loop later. */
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
