import type { Peers } from '../cluster/peers.js';
import type { ProgressListener, SearchProgress } from './search/budget.js';

/** Tracks the progress of running searches by an id that the client chose. The client may ask any member. */
export class ProgressBoard {
  private readonly searches: Map<string, SearchProgress> = new Map();

  constructor(private readonly peers: Peers) {
    peers.serve('progress', (id, reply) => reply.send(this.searches.get(id as string) ?? null));
  }

  /** A search without an id is not tracked. */
  async during<T>(id: string | undefined, work: (onProgress: ProgressListener) => Promise<T>): Promise<T> {
    if (id === undefined) return work(() => undefined);
    this.searches.set(id, { stage: 'reading the switches' });
    try {
      return await work((progress) => void this.searches.set(id, progress));
    } finally {
      this.searches.delete(id);
    }
  }

  async of(id: string): Promise<SearchProgress | undefined> {
    return this.searches.get(id) ?? [...(await this.peers.askAll<SearchProgress>('progress', id)).values()][0];
  }
}
