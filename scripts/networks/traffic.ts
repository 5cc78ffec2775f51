import { setTimeout as sleep } from 'node:timers/promises';
import type { Crossing } from '../differential/real-network.js';
import { MAX_BURST, type Testbed } from './testbed.js';

// Sends probes between the hosts of a testbed. Each probe's expected fate is measured on the idle network, not traced.

const AT = { sourceEnd: 8, type: 12, timeToLive: 22, checksum: 24 };
const LLDP = 0x88cc;
const IPV4 = 0x0800;
/** The pause between bursts leaves processor time to the controller. */
const PAUSE_MS = 10;

/** Where a probe's copies have left the network, and with which bytes. It is empty for one that was dropped. */
export type RealFate = string;

export interface Observation {
  readonly probe: number;
  readonly fate: RealFate;
  /** In milliseconds since the traffic began. */
  readonly time: number;
  /** A switch had lost its tables at the time. */
  readonly isExcused: boolean;
}

export interface Losses {
  readonly sent: number;
  /** Probes that were dropped, although the old and the new network both deliver them. */
  readonly lost: readonly Observation[];
  /** Probes that were delivered differently from both the old and the new network. */
  readonly misdelivered: readonly Observation[];
  /** The number of probes that were dropped while a switch had lost its tables. */
  readonly excused: number;
}

export function lossesIn(observations: readonly Observation[], ...atRest: (readonly RealFate[])[]): Losses {
  const wrong = observations.filter(({ probe, fate }) => atRest.every((fates) => fates[probe] !== fate));
  const dropped = wrong.filter(({ fate }) => fate === '');
  return {
    sent: observations.length,
    lost: dropped.filter(({ isExcused }) => !isExcused),
    misdelivered: wrong.filter(({ fate }) => fate !== ''),
    excused: dropped.filter(({ isExcused }) => isExcused).length,
  };
}

/** Without its time to live, and without what tells it from other frames of its probe. */
function exitOf({ bridge, port, frame }: Crossing): string {
  const bytes = Buffer.from(frame.subarray(0, -4)).fill(0, AT.sourceEnd, AT.type);
  if (bytes.readUInt16BE(AT.type) === IPV4)
    bytes.fill(0, AT.timeToLive, AT.timeToLive + 1).writeUInt16BE(0, AT.checksum);
  return `${bridge}:${port} ${bytes.toString('hex')}`;
}

export class ProbeTraffic {
  /** The caller sets this while a switch is without its tables. */
  isExcused: boolean = false;
  private sent: number = 0;

  /** The last four bytes of each probe are payload, and no flow may match on or set `eth_src`. */
  constructor(
    private readonly testbed: Testbed,
    readonly probes: readonly Crossing[],
  ) {}

  /** Sends each probe once. */
  async fates(): Promise<RealFate[]> {
    await this.testbed.command('revalidator/purge');
    const fates: RealFate[] = [];
    const all = [...this.probes.keys()];
    while (all.length > 0) fates.push(...(await this.burst(all.splice(0, MAX_BURST))));
    return fates;
  }

  /** Sends the probes round and round until the work is done. */
  async during<T>(work: () => Promise<T>): Promise<{ result: T; observations: Observation[] }> {
    const observations: Observation[] = [];
    const start = performance.now();
    let isOver = false;
    const send = async (): Promise<void> => {
      while (!isOver) {
        const probes = Array.from(
          { length: MAX_BURST },
          (_, index) => (observations.length + index) % this.probes.length,
        );
        const [time, wasExcused] = [performance.now() - start, this.isExcused];
        const fates = await this.burst(probes);
        const isExcused = wasExcused || this.isExcused;
        observations.push(
          ...probes.map((probe, index) => ({ probe, fate: fates[index] as RealFate, time, isExcused })),
        );
        await sleep(PAUSE_MS);
      }
    };
    const [result] = await Promise.all([work().finally(() => (isOver = true)), send()]);
    return { result, observations };
  }

  /**
   * One frame in seven has a unique source, so it is looked up in the flow tables. The others hit the datapath's cache.
   */
  private async burst(probes: readonly number[]): Promise<RealFate[]> {
    const exits: string[][] = probes.map(() => []);
    this.testbed.onFrame = (crossing) => {
      const { frame } = crossing;
      if (frame.readUInt16BE(AT.type) !== LLDP) exits[frame.readUInt32BE(frame.length - 4)]?.push(exitOf(crossing));
    };
    for (const [index, probe] of probes.entries()) {
      const crossing = this.probes[probe] as Crossing;
      const frame = Buffer.from(crossing.frame);
      frame.writeUInt32BE(index, frame.length - 4);
      if (++this.sent % 7 === 0) frame.writeUInt32BE(this.sent, AT.sourceEnd);
      this.testbed.send({ ...crossing, frame });
    }
    await this.testbed.settle();
    return exits.map((each) => each.sort().join());
  }
}
