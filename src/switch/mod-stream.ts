import { type BundleRef, packMessages, type Wire, wireIn } from '../openflow/codec/batch.js';
import type { Envelope } from '../openflow/messages/message.js';
import type { Channel } from './channel.js';
import { SwitchError } from './errors.js';

/** A message that is answered only if it fails. It is sent in the channel's version, whatever its own version. */
export interface Mod {
  readonly wire: Wire;
}

export interface ModError<T> {
  readonly mod: T;
  readonly error: SwitchError;
}

const CHUNK_BYTES = 32 * 1024;
const CHUNKS_IN_FLIGHT = 8;

/** Sends mods in bulk, directly or into a bundle, and maps each error back to the mod that caused it. */
export class ModStream<T extends Mod> {
  private readonly batches: { readonly firstXid: number; readonly mods: readonly T[] }[] = [];
  private readonly refusals: ModError<T>[] = [];

  constructor(
    private readonly channel: Channel,
    private readonly bundle?: BundleRef,
  ) {
    channel.on('message', this.onMessage, this);
  }

  /**
   * An echo follows each chunk, and only a few chunks may be unanswered. Socket back-pressure alone would let megabytes
   * queue in the kernel, and replies to a slow switch's echoes would wait behind them.
   */
  async send(mods: readonly T[]): Promise<void> {
    const firstXid = this.channel.reserveXids(mods.length);
    this.batches.push({ firstXid, mods });
    const receipts: Promise<void>[] = [];
    for (let next = 0; next < mods.length; ) {
      const xid = firstXid + next;
      const wires: Wire[] = [];
      for (let bytes = 0; bytes < CHUNK_BYTES && next < mods.length; next++) {
        const wire = wireIn((mods[next] as T).wire, this.channel.version);
        wires.push(wire);
        bytes += wire.length;
      }
      this.channel.write(packMessages(wires, xid, this.bundle));
      if (next === mods.length) return;
      const receipt = this.channel.echo();
      // A receipt that is never awaited may fail silently, because the caller's barrier then fails for the same reason.
      receipt.catch(() => undefined);
      if (receipts.push(receipt) >= CHUNKS_IN_FLIGHT) await receipts.shift();
    }
  }

  /** Returns the errors since the last call. After a barrier the list is complete. */
  takeErrors(): ModError<T>[] {
    return this.refusals.splice(0);
  }

  release(): void {
    this.channel.off('message', this.onMessage, this);
  }

  private onMessage({ message, xid }: Envelope): void {
    if (message.type !== 'error') return;
    const batch = this.batches.findLast(({ firstXid, mods }) => xid >= firstXid && xid < firstXid + mods.length);
    if (batch) this.refusals.push({ mod: batch.mods[xid - batch.firstXid] as T, error: new SwitchError(message) });
  }
}

/** Sends mods as plain messages, confirms them with one barrier, and returns those that the switch refused. */
export async function sendConfirmed<T extends Mod>(channel: Channel, mods: readonly T[]): Promise<ModError<T>[]> {
  const stream = new ModStream<T>(channel);
  try {
    await stream.send(mods);
    await channel.barrier();
    return stream.takeErrors();
  } finally {
    stream.release();
  }
}
