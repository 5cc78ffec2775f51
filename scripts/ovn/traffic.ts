// Traffic from a host that runs in the background and keeps count of what arrives.
import { createInterface } from 'node:readline';
import { eventually } from '../../test/support/eventually.js';
import { stopProcess } from '../../test/support/ovs.js';
import type { Host, HostProcess } from './hosts.js';

const MAX_PINGS = 30_000;
/** More than TCP sends without an acknowledgement, so that progress proves both directions. */
const PROGRESS = 30;

export class Pings {
  private readonly process: HostProcess;
  private readonly answered = new Set<number>();
  private latestAnswered = 0;
  private latestSent = 0;

  constructor(from: Host, to: Host) {
    this.process = from.spawn('ping', '-n', '-O', '-i', '0.01', '-c', String(MAX_PINGS), to.address);
    createInterface(this.process.stdout).on('line', (line) => {
      const sequence = Number(/icmp_seq=(\d+)/.exec(line)?.[1] ?? 0);
      this.latestSent = Math.max(this.latestSent, sequence);
      if (!line.includes('bytes from')) return;
      this.answered.add(sequence);
      this.latestAnswered = Math.max(this.latestAnswered, sequence);
    });
  }

  /** A ping counts once it or a later one is answered, so a slow answer is never taken for a loss. */
  get tally(): { sent: number; lost: number } {
    return { sent: this.latestAnswered, lost: this.latestAnswered - this.answered.size };
  }

  async moreSent(): Promise<void> {
    const goal = this.latestSent + PROGRESS;
    await eventually(() => this.latestSent >= goal);
  }

  async moreAnswered(): Promise<void> {
    const goal = this.latestSent + PROGRESS;
    await eventually(() => this.latestAnswered >= goal);
  }

  stop(): Promise<void> {
    return stopProcess(this.process);
  }
}

/** One TCP connection to a backend. It never reconnects. */
export class Connection {
  backend?: string;
  received = 0;
  /** The reason why the connection is broken, if it is. */
  fault?: string;
  private readonly process: HostProcess;

  constructor(from: Host, address: string, port: number) {
    this.process = from.spawn('bash', '-c', `exec cat </dev/tcp/${address}/${port}`);
    createInterface(this.process.stdout)
      .on('line', (line) => {
        this.backend ??= line.split(' ')[0];
        if (line !== `${this.backend} ${++this.received}`) this.fault ??= `line ${this.received} was "${line}"`;
      })
      .on('close', () => {
        this.fault ??= `the connection ended after ${this.received} lines`;
      });
  }

  async moreReceived(): Promise<void> {
    const goal = this.received + PROGRESS;
    await eventually(() => this.received >= goal || this.fault !== undefined);
    if (this.fault) throw new Error(this.fault);
  }

  stop(): Promise<void> {
    return stopProcess(this.process);
  }
}
