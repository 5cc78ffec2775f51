import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { REMOVE_ALL_FLOWS, type Rule, tunnelOptionOf } from '../../src/forwarding/rules/rule.js';
import { packMessages, toWire, type Wire, wireIn } from '../../src/openflow/codec/batch.js';
import { Framer } from '../../src/openflow/codec/framer.js';
import { Port } from '../../src/openflow/constants.js';
import { helloOffering } from '../../src/openflow/messages/connection.js';
import { errorName } from '../../src/openflow/messages/errors.js';
import { decodeMessage, encodeMessage } from '../../src/openflow/messages/message.js';
import type { TunnelOption } from '../../src/openflow/messages/tunnel-option.js';
import { inLoadingOrder } from '../../src/trace/engine/dummy-switch.js';
import { JsonRpc } from '../../src/trace/engine/json-rpc.js';
import type { Packet } from '../../src/trace/packet.js';
import type { Pipeline } from '../../src/trace/pipeline.js';
import { eventually } from '../../test/support/eventually.js';
import { Ovs } from '../../test/support/ovs.js';
import { decapsulated, encapsulated, UNDERLAY, udpPortOf } from './geneve.js';

// Bridges that forward real frames, with the rules as a controller sends them. Every port is a dummy or a Geneve
// tunnel whose underlay is one, so nothing leaves the process.

export interface BridgeSpec {
  readonly name: string;
  readonly pipeline: Pipeline;
  /** Its Geneve ports, each with its `remote_ip`: an address or `flow`. */
  readonly tunnels: ReadonlyMap<number, string>;
}

/** A frame that enters or leaves a bridge. */
export interface Crossing {
  readonly bridge: string;
  readonly port: number;
  readonly frame: Buffer;
  /** The tunnel metadata, if the port is a tunnel. */
  readonly tunnel?: Packet;
}

const UNDERLAY_BRIDGE = 'underlay';
const UNDERLAY_PORT = 'wire';
const FIRST_UDP_PORT = 20_000;
const PCAP = { header: 24, record: 16, length: 8 };

export async function connected(path: string): Promise<Socket> {
  const socket = connect(path);
  await once(socket, 'connect');
  // The next request fails if the switch has ended.
  return socket.on('error', () => undefined);
}

/** What a dummy port sends. */
class Capture {
  private readonly file: number;
  private skipped: number = PCAP.header;

  constructor(path: string) {
    this.file = openSync(path, 'r');
  }

  /** Returns the frames that have left since the last call. */
  take(): Buffer[] {
    const data = readFileSync(this.file);
    const frames: Buffer[] = [];
    for (let at = this.skipped; at < data.length; ) {
      const end = at + PCAP.record + data.readUInt32LE(at + PCAP.length);
      frames.push(data.subarray(at + PCAP.record, end));
      at = end;
    }
    this.skipped = Math.max(0, this.skipped - data.length);
    return frames;
  }

  close(): void {
    closeSync(this.file);
  }
}

/** A bridge's controller. */
class Controller {
  readonly packets: Buffer[] = [];
  private readonly errors: string[] = [];
  private barriers: number = 0;

  constructor(
    readonly socket: Socket,
    private readonly version: number,
  ) {
    const framer = new Framer();
    socket.write(encodeMessage({ type: 'hello', ...helloOffering(version) }, 0, version));
    socket.on('data', (chunk: Buffer) => {
      for (const frame of framer.push(chunk)) {
        const { message } = decodeMessage(frame);
        if (message.type === 'packet_in') this.packets.push(message.data);
        else if (message.type === 'error') this.errors.push(errorName(message));
        else if (message.type === 'barrier_reply') this.barriers--;
      }
    });
  }

  /** When this resolves, the bridge's packet-ins have arrived too. */
  async send(wires: readonly Wire[]): Promise<void> {
    const all = [...wires, toWire({ type: 'barrier_request' })].map((wire) => wireIn(wire, this.version));
    this.barriers++;
    this.socket.write(packMessages(all, 1));
    while (this.barriers > 0) await once(this.socket, 'data');
    if (this.errors.length > 0) throw new Error(`the bridge refuses rules: ${this.errors.splice(0)}`);
  }
}

interface RealBridge extends BridgeSpec {
  readonly controller: Controller;
  readonly options: readonly TunnelOption[];
  readonly captures: ReadonlyMap<number, Capture>;
}

const interfaceOf = (bridge: string, port: number): string => (port === Port.LOCAL ? bridge : `${bridge}-${port}`);
const wiresOf = (rules: readonly Rule[]): Wire[] => inLoadingOrder(rules).map(({ wire }) => wire);

export class RealNetwork {
  private readonly bridges: Map<string, RealBridge> = new Map();
  /** A dummy port appends to its capture, so each bridge gets new files. */
  private added: number = 0;
  /** Each has a UDP port of its own, by which the underlay tells them apart. */
  private readonly tunnels: { readonly bridge: string; readonly port: number }[] = [];

  private constructor(
    private readonly ovs: Ovs,
    private readonly socket: Socket,
    private readonly control: JsonRpc,
    private readonly underlay: Capture,
  ) {}

  static async start(): Promise<RealNetwork> {
    const ovs = await Ovs.start({ realTunnels: true });
    const capture = join(ovs.dir, 'underlay.pcap');
    await ovs.vsctl(
      ...['add-br', UNDERLAY_BRIDGE, '--', 'set', 'bridge', UNDERLAY_BRIDGE, 'datapath_type=dummy', 'fail_mode=secure'],
      ...[`other-config:hwaddr=${UNDERLAY.mac}`, '--', 'add-port', UNDERLAY_BRIDGE, UNDERLAY_PORT],
      ...['--', 'set', 'interface', UNDERLAY_PORT, 'type=dummy', 'ofport_request=1', `options:tx_pcap=${capture}`],
    );
    for (const flow of ['in_port=1,actions=LOCAL', 'in_port=LOCAL,udp,actions=1'])
      await ovs.run('ovs-ofctl', 'add-flow', UNDERLAY_BRIDGE, flow);
    await ovs.appctl('netdev-dummy/ip4addr', UNDERLAY_BRIDGE, `${UNDERLAY.address}/24`);
    await ovs.appctl('ovs/route/add', `${UNDERLAY.address}/24`, UNDERLAY_BRIDGE, UNDERLAY.gateway);
    // A route holds for one packet mark.
    for (const mark of [[], ['pkt_mark=1'], ['pkt_mark=2']])
      await ovs.appctl('ovs/route/add', '0.0.0.0/0', UNDERLAY_BRIDGE, UNDERLAY.gateway, ...mark);
    await ovs.appctl('tnl/neigh/aging', '3600');
    await ovs.appctl('tnl/neigh/set', UNDERLAY_BRIDGE, UNDERLAY.gateway, '02:00:00:00:aa:02');
    const socket = await connected(ovs.controlSocket);
    return new RealNetwork(ovs, socket, new JsonRpc(socket), new Capture(capture));
  }

  async add(spec: BridgeSpec): Promise<void> {
    this.added++;
    const { name, pipeline, tunnels } = spec;
    const { rules, version, fragmentMode = 0 } = pipeline;
    const pathOf = (port: number): string => join(this.ovs.dir, `${interfaceOf(name, port)}-${this.added}.pcap`);
    const plain = new Map(pipeline.ports.flatMap(({ port }) => (tunnels.has(port) ? [] : [[port, pathOf(port)]])));
    const ports = pipeline.ports.flatMap(({ port }) => {
      const own = interfaceOf(name, port);
      const udpPort = tunnels.has(port) && FIRST_UDP_PORT + this.tunnels.push({ bridge: name, port }) - 1;
      const columns = udpPort
        ? ['type=geneve', `options={key=flow,remote_ip="${tunnels.get(port)}",dst_port="${udpPort}"}`]
        : [`options:tx_pcap=${plain.get(port)}`, ...(port === Port.LOCAL ? [] : ['type=dummy'])];
      const made =
        port === Port.LOCAL
          ? []
          : ['--', 'add-port', name, own, '--', 'set', 'interface', own, `ofport_request=${port}`];
      return [...made, '--', 'set', 'interface', own, ...columns];
    });
    const columns = ['datapath_type=dummy', 'fail_mode=secure', 'protocols=OpenFlow13,OpenFlow15'];
    await this.ovs.vsctl('add-br', name, '--', 'set', 'bridge', name, ...columns, ...ports);
    const controller = new Controller(await connected(join(this.ovs.dir, `${name}.mgmt`)), version);
    const captures = new Map(Array.from(plain, ([port, path]) => [port, new Capture(path)]));
    const options = rules.flatMap((rule) => tunnelOptionOf(rule) ?? []);
    this.bridges.set(name, { ...spec, controller, options, captures });
    await controller.send([
      toWire({ type: 'set_config', flags: fragmentMode, missSendLength: 0xffff }),
      ...wiresOf(rules),
    ]);
  }

  async remove(name: string): Promise<void> {
    const { controller, captures } = this.bridges.get(name) as RealBridge;
    this.bridges.delete(name);
    controller.socket.destroy();
    for (const capture of captures.values()) capture.close();
    await this.ovs.vsctl('del-br', name);
  }

  /** Resolves to every frame that leaves a bridge for it, at a port or to the controller. */
  async send({ bridge, port, frame, tunnel }: Crossing): Promise<Crossing[]> {
    const { options } = this.bridges.get(bridge) as RealBridge;
    const udpPort = FIRST_UDP_PORT + this.tunnels.findLastIndex((each) => each.bridge === bridge && each.port === port);
    const [device, bytes] = tunnel
      ? [UNDERLAY_PORT, encapsulated(frame, udpPort, tunnel, options)]
      : [interfaceOf(bridge, port), frame];
    const before = await this.received();
    await this.control.call('netdev-dummy/receive', [device, bytes.toString('hex')]);
    // The thread that answers is the one that forwards, so a frame that it has counted has left.
    await eventually(async () => (await this.received()) > before);
    const all = [...this.bridges.values()];
    await Promise.all(all.map(({ controller }) => controller.send([])));
    const tunnelled = this.underlay.take().map((outer) => {
      const end = this.tunnels[udpPortOf(outer) - FIRST_UDP_PORT] as Omit<Crossing, 'frame'>;
      return { ...end, ...decapsulated(outer, this.bridges.get(end.bridge)?.options ?? []) };
    });
    const plain = all.flatMap(({ name, captures, controller }) =>
      [
        ...Array.from(captures, ([number, capture]) => [number, capture.take()] as const),
        [Port.CONTROLLER, controller.packets.splice(0)] as const,
      ].flatMap(([number, frames]) => frames.map((each) => ({ bridge: name, port: number, frame: each }))),
    );
    return [...plain, ...tunnelled];
  }

  /** Forgets connections, learned addresses, learned flows and cached decisions, as a trace has none. */
  async forget(): Promise<void> {
    for (const { pipeline, controller } of this.bridges.values())
      if (pipeline.rules.some(({ learns }) => learns.length > 0))
        await controller.send([REMOVE_ALL_FLOWS, ...wiresOf(pipeline.rules.filter(({ kind }) => kind === 'flow'))]);
    await Promise.all(
      ['dpctl/flush-conntrack', 'fdb/flush', 'revalidator/purge'].map((each) => this.control.call(each, [])),
    );
  }

  async stop(): Promise<void> {
    for (const name of [...this.bridges.keys()]) await this.remove(name);
    this.socket.destroy();
    this.underlay.close();
    await this.ovs.stop();
  }

  private async received(): Promise<number> {
    const [, hits, misses] = /hit:(\d+) missed:(\d+)/.exec(String(await this.control.call('dpif/show', []))) ?? [];
    return Number(hits) + Number(misses);
  }
}
