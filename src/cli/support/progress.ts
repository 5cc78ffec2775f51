import { type Clock, every } from '../../common/clock.js';
import { printable } from '../../common/text.js';

const TICK_MS = 500;
const ERASE_LINE = '\r\x1b[K';

/** One line on a terminal that tells what is taking long. Elsewhere it shows nothing. */
export class Progress {
  /** Of all that is under way, the work that began first, which may be a part of later work, has the line. */
  private isBusy: boolean = false;

  constructor(
    private readonly clock: Clock,
    private readonly terminal: NodeJS.WriteStream,
  ) {}

  get isShown(): boolean {
    return this.terminal.isTTY;
  }

  /** `detail` is asked at each tick, unless its last answer is still awaited. */
  async during<T>(label: string, work: Promise<T>, detail?: () => string | Promise<string>): Promise<T> {
    if (!this.isShown || this.isBusy) return work;
    this.isBusy = true;
    const start = this.clock.now();
    let latest = '';
    let isAsking = false;
    const ask = async (): Promise<void> => {
      if (!detail || isAsking) return;
      isAsking = true;
      latest = `, ${await detail()}`;
      isAsking = false;
    };
    const stop = every(this.clock, TICK_MS, () => {
      // The work itself reports a controller that has gone.
      ask().catch(() => undefined);
      const line = printable(`${label}: ${Math.round((this.clock.now() - start) / 1000)} s${latest}`);
      this.terminal.write(ERASE_LINE + line.slice(0, (this.terminal.columns || 80) - 1));
    });
    try {
      return await work;
    } finally {
      stop();
      this.isBusy = false;
      this.terminal.write(ERASE_LINE);
    }
  }
}
