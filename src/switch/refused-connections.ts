import { EventEmitter } from 'eventemitter3';
import type { Clock } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import { storable } from '../common/text.js';
import type { ConnectionRefusal, RefusalCause } from './refusal.js';

export const MAX_ROWS = 100;
/** Well above the pause between any switch's attempts. */
export const MAX_AGE_MS = 10 * 60_000;
const MAX_REASON_LENGTH = 300;

/** All attempts from one address that ended the same way. */
export interface RefusedConnection extends ConnectionRefusal {
  readonly address: string;
  readonly count: number;
  readonly first: number;
  readonly last: number;
}

interface Row extends RefusedConnection {
  /** Bridges share their host's address, so the row is only hidden, and goes on counting if it was another's. */
  seemsMended: boolean;
}

const SWITCH_CAUSES: readonly RefusalCause[] = ['version', 'untrusted-certificate', 'unbound-certificate', 'auxiliary'];
const STRANGER_CAUSES: readonly RefusalCause[] = ['not-openflow', 'handshake-timeout', 'half-open-limit'];

/** How likely it is that a switch is still waiting behind the row. */
function weightOf({ cause, offered, seemsMended }: Row): number {
  if (seemsMended) return 0;
  if (offered || SWITCH_CAUSES.includes(cause)) return 3;
  return STRANGER_CAUSES.includes(cause) ? 1 : 2;
}

/** The connections that this member has lately turned away. Anyone can cause one, so all of it is bounded. */
export class RefusedConnections extends EventEmitter<{ refused: [RefusalCause] }> {
  /** The least recent first. */
  private readonly rows: Map<string, Row> = new Map();

  constructor(private readonly clock: Clock) {
    super();
  }

  note(address: string, refusal: ConnectionRefusal): void {
    this.expire();
    const { cause, offered, nodeId } = refusal;
    const key = [address, cause, nodeId, offered].join(' ');
    const last = this.clock.now();
    const { count = 0, first = last } = this.rows.get(key) ?? {};
    const reason = storable(refusal.reason.slice(0, MAX_REASON_LENGTH)).slice(0, MAX_REASON_LENGTH);
    this.rows.delete(key);
    this.rows.set(key, { ...refusal, reason, address, count: count + 1, first, last, seemsMended: false });
    if (this.rows.size > MAX_ROWS) this.evict();
    this.emit('refused', cause);
  }

  /** A switch has completed its handshake. That says nothing of its auxiliary connections, nor of another id. */
  admit(address: string, nodeId: string): void {
    for (const row of this.rows.values())
      if (row.address === address && row.cause !== 'auxiliary' && (row.nodeId ?? nodeId) === nodeId)
        row.seemsMended = true;
  }

  recent(): RefusedConnection[] {
    this.expire();
    return [...this.rows.values()].filter(({ seemsMended }) => !seemsMended);
  }

  private expire(): void {
    for (const [key, { last }] of this.rows) if (this.clock.now() - last >= MAX_AGE_MS) this.rows.delete(key);
  }

  /** Among the rows that matter least, the address that has the most loses its oldest. */
  private evict(): void {
    const least = Math.min(...Array.from(this.rows.values(), weightOf));
    const candidates = [...this.rows].filter(([, row]) => weightOf(row) === least);
    const [oldest] = [...groupBy(candidates, ([, { address }]) => address).values()].reduce((most, other) =>
      other.length > most.length ? other : most,
    );
    if (oldest) this.rows.delete(oldest[0]);
  }
}
