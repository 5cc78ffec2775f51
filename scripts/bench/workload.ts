import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pino } from 'pino';
import { systemClock } from '../../src/common/clock.js';
import { flowRule } from '../../src/forwarding/rules/rule.js';
import { packMessages } from '../../src/openflow/codec/batch.js';
import { OPENFLOW_1_3 } from '../../src/openflow/constants.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { resolveSettings } from '../../src/settings/settings.js';
import { Channel } from '../../src/switch/channel.js';
import { handshake } from '../../src/switch/session.js';
import { apply, flow, instructions, line, output } from '../../test/support/entries.js';
import type { Bridge, Ovs } from '../../test/support/ovs.js';
import { check } from './measure.js';

export const FLOWS = 100_000;
/** An address at which no controller listens, for a bridge that must not connect yet. */
export const NOWHERE = '127.0.0.1:1';

const macOf = (host: number): string =>
  `02:00:00:${host
    .toString(16)
    .padStart(6, '0')
    .replace(/..(?!$)/g, '$&:')}`;

/** Each host's flow has its own match, cookie and actions. */
export function hostFlow(host: number): Record<string, unknown> {
  const rewrite = { 'set-field': { 'ethernet-match': { 'ethernet-destination': { address: macOf(host) } } } };
  return flow(`f${host}`, host, undefined, {
    table_id: 0,
    cookie: host,
    ...instructions(apply(rewrite, { 'dec-nw-ttl': {} }, output(2))),
  });
}

/** A host's flow, as `ovs-ofctl` prints it. */
export const hostLine = (host: number): string =>
  `cookie=0x${host.toString(16)}, ${line(host, `set_field:${macOf(host)}->eth_dst,dec_ttl,output:2`)}`;

export const hostFlows = (count: number = FLOWS): Record<string, unknown>[] =>
  Array.from({ length: count }, (_, index) => hostFlow(index + 1));
export const lines = (count: number = FLOWS): string[] =>
  Array.from({ length: count }, (_, index) => hostLine(index + 1));

export function nodeBody(count: number = FLOWS, node: number = 1): Buffer {
  return Buffer.from(
    JSON.stringify({ node: [{ id: `openflow:${node}`, table: [{ id: 0, flow: hostFlows(count) }] }] }),
  );
}

/** The same flows for every sender, and the check that a switch holds just those. */
export class Workload {
  readonly file: string;
  private readonly expected: string = lines().sort().join('\n');
  private readonly adds: Buffer;

  constructor(readonly ovs: Ovs) {
    this.file = join(ovs.dir, 'flows.txt');
    writeFileSync(this.file, this.expected);
    const wires = lines().map((text) => flowRule(parseFlow(text)).wire);
    this.adds = packMessages(wires, 1000, { id: 1, flags: 3 });
  }

  async verify(bridge: Bridge): Promise<void> {
    check((await bridge.flows()).join('\n') === this.expected, 'the switch holds exactly the flows');
  }

  /** Runs work on a new, empty bridge, and then checks that the bridge holds the flows. */
  async onBridge<T>(work: (bridge: Bridge) => Promise<T>, controller: string = NOWHERE): Promise<T> {
    const bridge = await this.ovs.addBridge(controller);
    try {
      const result = await work(bridge);
      await this.verify(bridge);
      return result;
    } finally {
      await bridge.remove();
    }
  }

  /** One bundle, already encoded, written to the management socket. With `pause`, the commit is sent and timed apart. */
  async floor(bridge: Bridge, pause: boolean = false): Promise<number> {
    const socket = connect(join(this.ovs.dir, `${bridge.name}.mgmt`));
    const channel = await management(socket);
    const control = (name: 'open_request' | 'commit_request'): Promise<unknown> =>
      channel.request(
        { type: 'bundle_control', control: name, bundleId: 1, flags: 3, properties: Buffer.alloc(0) },
        'bundle_control',
      );
    let start = performance.now();
    await control('open_request');
    socket.write(this.adds);
    if (pause) {
      await channel.barrier();
      start = performance.now();
    }
    await control('commit_request');
    const ms = performance.now() - start;
    channel.close('done');
    return ms;
  }
}

export async function management(socket: ReturnType<typeof connect>): Promise<Channel> {
  await once(socket, 'connect');
  const channel = new Channel(
    socket,
    { ...resolveSettings([]), 'switch.echo-interval': 60_000, 'switch.reply-timeout': 60_000 },
    systemClock,
    pino({ level: 'silent' }),
  );
  await handshake(channel, OPENFLOW_1_3, systemClock);
  return channel;
}
