import { type Clock, every } from '../../common/clock.js';
import { printable } from '../../common/text.js';

const TICK_MS = 500;
const ERASE_LINE = '\r\x1b[K';

/** Shows one progress line on a terminal, and nothing elsewhere. */
export class Progress {
  /** Only the work that started first shows progress, even if later work includes it. */
  private isBusy: boolean = false;

  constructor(
    private readonly clock: Clock,
    private readonly terminal: NodeJS.WriteStream,
  ) {}

  get isShown(): boolean {
    return this.terminal.isTTY;
  }

  /** `detail` is called at every tick, unless its previous call is still pending. */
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
      // Errors are ignored here, because the work itself reports a lost controller.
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
