import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pino } from 'pino';
import { systemClock } from '../../src/common/clock.js';
import { flowRule } from '../../src/forwarding/rules/rule.js';
import { packMessages } from '../../src/openflow/codec/batch.js';
import { resolveSettings } from '../../src/settings/settings.js';
import { Channel } from '../../src/switch/channel.js';
import { handshake } from '../../src/switch/session.js';
import { line, manyFlows } from '../../test/support/entries.js';
import type { Bridge, Ovs } from '../../test/support/ovs.js';
import { check } from './measure.js';

export const FLOWS = 100_000;
/** A controller that is never there, for a bridge that is to have none yet. */
const NOWHERE = '127.0.0.1:1';

export const lines = (count: number = FLOWS): string[] => Array.from({ length: count }, (_, index) => line(index + 1));

export function nodeBody(count: number = FLOWS, node: number = 1): Buffer {
  return Buffer.from(
    JSON.stringify({ node: [{ id: `openflow:${node}`, table: [{ id: 0, flow: manyFlows(count) }] }] }),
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
    const wires = Array.from(
      { length: FLOWS },
      (_, index) =>
        flowRule({
          tableId: 0,
          priority: 10,
          cookie: 0n,
          idleTimeout: 0,
          hardTimeout: 0,
          flags: 0,
          match: [
            { field: 'eth_type', value: 0x800n },
            { field: 'ipv4_dst', value: BigInt(0x0a000001 + index) },
          ],
          instructions: [{ type: 'apply_actions', actions: [{ type: 'output', port: 2, maxLength: 0 }] }],
        }).wire,
    );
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
  await handshake(channel);
  return channel;
}
