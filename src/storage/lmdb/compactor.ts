import type { Logger } from 'pino';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { type Pacer, pacer } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import { BLOCK_CHARACTERS } from '../body.js';
import { type Block, type EncodedBlock, encodeBlock } from './block.js';
import { isPut } from './lines.js';
import type { Log } from './log.js';

/** The cost of reading a block and a deletion, expressed in bytes of lines. */
const BLOCK_WEIGHT = 4096;
const DELETION_WEIGHT = 256;
/** The weight of new blocks at which compaction starts after a pause in commits, and at which it starts without one. */
const DUE_WEIGHT = 1024 * 1024;
const OVERDUE_WEIGHT = 64 * 1024 * 1024;
/** Long enough for the switches to have installed the last commit. */
const QUIET_MS = 5000;
/** The approximate size of a compaction transaction, which a commit may have to wait for. */
const TRANSACTION_BYTES = 512 * 1024;

const weightOf = ({ bytes, deletions }: Block): number => BLOCK_WEIGHT + bytes + deletions * DELETION_WEIGHT;

/**
 * Returns the blocks that are worth merging, starting at the oldest run that the later ones outweigh or have half
 * deleted. Run sizes therefore fall steeply, and a large run is seldom rewritten.
 */
function blocksToMerge(blocks: readonly Block[]): Block[] {
  let first = blocks.length;
  let later = { weight: 0, deletions: 0 };
  let run = { weight: 0, deletions: 0, lines: 0 };
  for (let index = blocks.length - 1; index >= 0; index--) {
    const block = blocks[index] as Block;
    run.weight += weightOf(block);
    run.deletions += block.deletions;
    run.lines += block.puts + block.deletions;
    if (blocks[index - 1]?.sequence === block.sequence) continue;
    if (later.weight >= run.weight || 2 * later.deletions >= run.lines) first = index;
    later = { weight: later.weight + run.weight, deletions: later.deletions + run.deletions };
    run = { weight: 0, deletions: 0, lines: 0 };
  }
  return blocks.slice(first);
}

type Write = (added: readonly EncodedBlock[], removed: readonly Block[]) => Promise<void>;

/** Merges the runs of lists, which bounds the file's size and the time to read a list. Commits take precedence. */
export class ListCompactor {
  private readonly touched: Set<string> = new Set();
  /** The weight of the blocks that no round has examined yet. */
  private backlog: number = 0;
  private lastCommit: number;
  private running: Promise<void> | undefined;
  /** Ends the wait for a pause in commits. */
  private wake: Cleanup | undefined;
  private isClosed: boolean = false;
  private isHurried: boolean = false;
  private added: EncodedBlock[] = [];
  private removed: Block[] = [];
  private pendingBytes: number = 0;

  constructor(
    private readonly log: Log,
    private readonly write: Write,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {
    this.lastCommit = clock.now();
  }

  /** Resumes the work that the previous process left undone. */
  resume(lists: Iterable<readonly Block[]>): void {
    this.afterCommit([...lists].flatMap(blocksToMerge));
  }

  afterCommit(blocks: readonly Block[]): void {
    this.lastCommit = this.clock.now();
    for (const block of blocks) {
      this.touched.add(block.lead);
      this.backlog += weightOf(block);
    }
    if (this.backlog >= OVERDUE_WEIGHT) this.wake?.();
    if (this.backlog >= DUE_WEIGHT) this.running ??= this.run();
  }

  /** Does the work that is due, and from now on no longer waits for a pause. */
  async hurry(): Promise<void> {
    this.isHurried = true;
    this.wake?.();
    await this.running;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.wake?.();
    await this.running;
  }

  private async run(): Promise<void> {
    do {
      await this.turn();
      const { backlog } = this;
      try {
        await this.round();
      } catch (error) {
        this.logger.error(`the store was not compacted: ${messageOf(error)}`);
      }
      this.backlog -= backlog;
    } while (this.backlog >= DUE_WEIGHT && !this.isClosed);
    this.running = undefined;
  }

  private async round(): Promise<void> {
    const pause = pacer();
    [this.added, this.removed, this.pendingBytes] = [[], [], 0];
    for (const lead of [...this.touched]) {
      await pause();
      await this.turn();
      if (this.isClosed) return;
      this.touched.delete(lead);
      await this.merge(lead, pause);
    }
    await this.flush(1);
  }

  /** Resolves when commits have paused, or the work can wait no longer. */
  private async turn(): Promise<void> {
    for (;;) {
      const ms = this.lastCommit + QUIET_MS - this.clock.now();
      if (ms <= 0 || this.isClosed || this.isHurried || this.backlog >= OVERDUE_WEIGHT) return;
      await new Promise<void>((resolve) => {
        const cancel = this.clock.after(ms, resolve);
        this.wake = () => resolve(void cancel());
      });
    }
  }

  /**
   * The result extends the last run and repeats the content of the merged runs. It can therefore be stored piece by
   * piece between later commits, and the old blocks are deleted together once it is complete.
   */
  private async merge(lead: string, pause: Pacer): Promise<void> {
    const all = this.log.blocksOf(lead);
    const blocks = blocksToMerge(all);
    const last = blocks.at(-1);
    if (!last) return;
    const keepsDeletions = blocks.length < all.length;
    let { part } = last;
    let lines: Buffer[] = [];
    let [puts, size] = [0, 0];
    const endBlock = async (): Promise<void> => {
      const header = { lead, sequence: last.sequence, part: ++part, puts, deletions: lines.length - puts };
      const block = await encodeBlock(header, Buffer.concat(lines));
      [lines, puts, size] = [[], 0, 0];
      this.added.push(block);
      this.pendingBytes += block.key.length + block.value.length;
    };
    for (const line of this.log.lastWritesIn(blocks)) {
      if (keepsDeletions || isPut(line)) {
        lines.push(line.text.subarray(line.start, line.end + 1));
        puts += Number(isPut(line));
        size += line.end - line.start;
      }
      const paused = size >= BLOCK_CHARACTERS ? endBlock().then(() => this.flush(TRANSACTION_BYTES)) : pause();
      if (!paused) continue;
      await paused;
      await this.turn();
      if (this.isClosed) return;
    }
    if (lines.length > 0) await endBlock();
    for (const block of blocks) {
      this.removed.push(block);
      this.pendingBytes += block.key.length;
    }
    await this.flush(TRANSACTION_BYTES);
  }

  private async flush(minBytes: number): Promise<void> {
    if (this.pendingBytes < minBytes) return;
    await this.write(this.added, this.removed);
    [this.added, this.removed, this.pendingBytes] = [[], [], 0];
  }
}
