import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { Framer } from '../openflow/codec/framer.js';
import { helloOffering } from '../openflow/messages/connection.js';
import { type ErrorName, errorByName } from '../openflow/messages/errors.js';
import {
  decodeMessage,
  type Envelope,
  encodeMessage,
  type Message,
  type MessageOf,
} from '../openflow/messages/message.js';
import type { MultipartReply } from '../openflow/messages/multipart.js';
import type { PortDescription } from '../openflow/messages/port.js';
import type { FlowCounters } from '../openflow/messages/statistics.js';
import { malformed, type RuleMod, type SimulatedFlow, SimulatedTables } from './simulated-tables.js';

const ENTRIES_PER_PART = 200;
const NO_DATA = Buffer.alloc(0);

export const simulatedPort = (port: number, state: number = 0): PortDescription => ({
  port,
  hardwareAddress: BigInt(port),
  name: `p${port}`,
  config: 0,
  state,
  current: 0,
  advertised: 0,
  supported: 0,
  peer: 0,
  currentSpeed: 0,
  maxSpeed: 0,
});

const PORT_COUNTERS =
  'txPackets rxBytes txBytes rxDropped txDropped rxErrors txErrors rxFrameErrors rxOverrunErrors rxCrcErrors collisions';
const IDLE_PORT = {
  port: 1,
  durationSec: 0,
  durationNsec: 0,
  ...Object.fromEntries(PORT_COUNTERS.split(' ').map((name) => [name, 0n])),
};

function inParts<T>(entries: T[]): { entries: T[] }[] {
  const length = Math.max(1, Math.ceil(entries.length / ENTRIES_PER_PART));
  return Array.from({ length }, (_, part) => ({
    entries: entries.slice(part * ENTRIES_PER_PART, (part + 1) * ENTRIES_PER_PART),
  }));
}

/**
 * The OpenFlow side of a simulated switch, with hooks for faults and scale. A test checks it against real Open vSwitch.
 */
export class SimulatedAgent {
  tables: SimulatedTables = new SimulatedTables();
  hasBundles: boolean = true;
  tableCount: number = 254;
  ports: PortDescription[] = [simulatedPort(1), simulatedPort(2)];
  /** The replies to requests for table, group and meter features. The agent does not enforce them. */
  reported: MultipartReply[] = [];
  role: MessageOf<'role_reply'>['role'] = 'equal';
  generationId: bigint = 0n;
  now: () => number = () => Date.now();
  /** Every message received, with bundle-adds unwrapped. */
  received: Message[] = [];
  /** The names of the errors that the agent has sent. */
  errors: string[] = [];
  /** Returns true to take over a message. The test can call `handle` for it later, or never. */
  intercept?: (envelope: Envelope) => boolean;
  /** Like `intercept`, but before decoding, for speed. */
  takeFrame?: (frame: Buffer) => boolean;
  /** Returns an error's name to refuse a mod when it is applied. */
  refuse?: (mod: RuleMod) => ErrorName | undefined;
  /** Called after each plain mod and each commit. */
  onApplied?: () => void;
  /** Counts the answered requests for port statistics, and is reported as port 1's received packets. */
  portPolls: number = 0;
  socket?: Socket;
  readonly bundles: Map<number, { openXid: number; mods: { xid: number; mod: RuleMod }[] }> = new Map();

  constructor(readonly datapathId: bigint = 1n) {}

  get isConnected(): boolean {
    return this.socket !== undefined && !this.socket.destroyed;
  }

  get mods(): RuleMod[] {
    return this.received.filter((message): message is RuleMod => /^(?:flow|group|meter)_mod$/.test(message.type));
  }

  async connect(address: string): Promise<this> {
    this.disconnect();
    const colon = address.lastIndexOf(':');
    const host = address.slice(0, colon).replace(/^\[(.*)\]$/, '$1');
    const socket = connect({ host, port: Number(address.slice(colon + 1)), noDelay: true });
    const framer = new Framer();
    this.socket = socket;
    this.bundles.clear();
    this.role = 'equal';
    socket.on('error', () => undefined);
    socket.on('data', (chunk: Buffer) => {
      for (const frame of framer.push(chunk)) {
        if (socket.destroyed) return;
        if (this.takeFrame?.(frame)) continue;
        const envelope = decodeMessage(Buffer.from(frame));
        if (!this.intercept?.(envelope)) this.handle(envelope);
      }
    });
    this.send({ type: 'hello', ...helloOffering(4) });
    await once(socket, 'connect');
    return this;
  }

  disconnect(): void {
    this.socket?.destroy();
  }

  send(message: Message, xid: number = 0): void {
    if (this.isConnected) this.socket?.write(encodeMessage(message, xid));
  }

  fail(name: ErrorName, xid: number): void {
    this.errors.push(name);
    this.send({ type: 'error', ...errorByName(name, NO_DATA) }, xid);
  }

  wipe(): void {
    this.tables = Object.assign(this.tables.copy(), { flows: new Map(), groups: new Map(), meters: new Map() });
  }

  expireBundles(): void {
    for (const { openXid } of this.bundles.values()) this.fail('OFPBFC_TIMEOUT', openXid);
    this.bundles.clear();
  }

  handle({ message, xid }: Envelope): void {
    this.received.push(message.type === 'bundle_add' ? decodeMessage(message.message).message : message);
    const isBundle = message.type === 'bundle_add' || message.type === 'bundle_control';
    if (isBundle && !this.hasBundles) this.fail('OFPBRC_BAD_EXPERIMENTER', xid);
    else if (this.role === 'slave' && (isBundle || message.type.endsWith('_mod'))) this.fail('OFPBRC_IS_SLAVE', xid);
    else this.answer(message, xid);
  }

  /** Returns the parts of the reply to a multipart request, or undefined if its type is not supported. */
  replyParts({ body: { type } }: MessageOf<'multipart_request'>): MultipartReply[] | undefined {
    const reported = this.reported.filter((reply) => reply.type === type);
    if (reported.length > 0) return reported;
    const { flows, groups, meters } = this.tables;
    const parts: Record<string, (() => object[]) | undefined> = {
      description: () => [
        { manufacturer: 'flowkeeper', hardware: 'simulated', software: '1', serialNumber: '', datapath: '' },
      ],
      port_description: () => inParts(this.ports),
      flow: () => inParts([...flows.values()].map((flow) => this.statsOf(flow))),
      group_description: () => inParts([...groups.values()]),
      port_stats: () => inParts([{ ...IDLE_PORT, rxPackets: BigInt(this.portPolls++) }]),
      meter_config: () => inParts([...meters.values()]),
    };
    return parts[type]?.().map((part: object) => ({ ...part, type }) as MultipartReply);
  }

  private statsOf(flow: SimulatedFlow): SimulatedFlow & FlowCounters {
    const age = Math.max(0, this.now() - flow.added);
    return {
      ...flow,
      durationSec: Math.floor(age / 1000),
      durationNsec: (age % 1000) * 1e6,
      packetCount: 0n,
      byteCount: 0n,
    };
  }

  private answer(message: Message, xid: number): void {
    switch (message.type) {
      case 'echo_request':
        this.send({ type: 'echo_reply', data: message.data }, xid);
        break;
      case 'barrier_request':
        this.send({ type: 'barrier_reply' }, xid);
        break;
      case 'get_config_request':
        this.send({ type: 'get_config_reply', flags: 0, missSendLength: 128 }, xid);
        break;
      case 'features_request':
        this.send(
          {
            type: 'features_reply',
            datapathId: this.datapathId,
            bufferCount: 0,
            tableCount: this.tableCount,
            auxiliaryId: 0,
            capabilities: 0,
            reserved: 0,
          },
          xid,
        );
        break;
      case 'role_request':
        this.changeRole(message, xid);
        break;
      case 'multipart_request': {
        const parts = this.replyParts(message);
        if (!parts) this.fail('OFPBRC_BAD_MULTIPART', xid);
        for (const [index, body] of parts?.entries() ?? [])
          this.send({ type: 'multipart_reply', more: index + 1 !== parts?.length, body }, xid);
        break;
      }
      case 'flow_mod':
      case 'group_mod':
      case 'meter_mod': {
        const error = malformed(message) ?? this.refuse?.(message) ?? this.tables.apply(message, this.now());
        if (error) this.fail(error, xid);
        else this.onApplied?.();
        break;
      }
      case 'bundle_add':
        this.addToBundle(message, xid);
        break;
      case 'bundle_control':
        this.controlBundle(message, xid);
        break;
    }
  }

  private changeRole({ role, generationId }: MessageOf<'role_request'>, xid: number): void {
    const isFenced = role === 'master' || role === 'slave';
    if (isFenced && BigInt.asIntN(64, generationId - this.generationId) < 0n) {
      this.fail('OFPRRFC_STALE', xid);
      return;
    }
    if (isFenced) this.generationId = generationId;
    if (role !== 'nochange') this.role = role;
    this.send({ type: 'role_reply', role: this.role, generationId: this.generationId }, xid);
  }

  /** Like Open vSwitch, silently opens a bundle if the add names one that does not exist. */
  private addToBundle({ bundleId, message }: MessageOf<'bundle_add'>, xid: number): void {
    const mod = decodeMessage(message).message as RuleMod;
    const error = mod.type === 'meter_mod' ? 'OFPBFC_MSG_UNSUP' : malformed(mod);
    if (error) {
      this.fail(error, xid);
      return;
    }
    if (!this.bundles.has(bundleId)) this.bundles.set(bundleId, { openXid: xid, mods: [] });
    this.bundles.get(bundleId)?.mods.push({ xid, mod });
  }

  private controlBundle(message: MessageOf<'bundle_control'>, xid: number): void {
    const { bundleId, control } = message;
    const bundle = this.bundles.get(bundleId);
    this.bundles.delete(bundleId);
    if ((control === 'open_request') === (bundle !== undefined)) {
      this.fail('OFPBFC_BAD_ID', xid);
      return;
    }
    if (control === 'open_request') this.bundles.set(bundleId, { openXid: xid, mods: [] });
    if (control === 'commit_request' && !this.commit(bundle?.mods ?? [])) this.fail('OFPBFC_MSG_FAILED', xid);
    else this.send({ ...message, control: control.replace('request', 'reply') as typeof control }, xid);
  }

  private commit(mods: { xid: number; mod: RuleMod }[]): boolean {
    const next = this.tables.copy();
    for (const { xid, mod } of mods) {
      const error = this.refuse?.(mod) ?? next.apply(mod, this.now());
      if (error) {
        this.fail(error, xid);
        return false;
      }
    }
    this.tables = next;
    this.onApplied?.();
    return true;
  }
}
