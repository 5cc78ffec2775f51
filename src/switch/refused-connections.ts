import { EventEmitter } from 'eventemitter3';
import type { Clock } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import { storable } from '../common/text.js';
import type { ConnectionRefusal, RefusalCause } from './refusal.js';

export const MAX_ROWS = 100;
/** Well above any switch's pause between attempts. */
export const MAX_AGE_MS = 10 * 60_000;
const MAX_REASON_LENGTH = 300;

/** All attempts from one address that failed for the same reason. */
export interface RefusedConnection extends ConnectionRefusal {
  readonly address: string;
  readonly count: number;
  readonly first: number;
  readonly last: number;
}

interface Row extends RefusedConnection {
  /**
   * Bridges share their host's address, so a success only hides the row. It reappears if the failures were another
   * bridge's.
   */
  seemsMended: boolean;
}

const SWITCH_CAUSES: readonly RefusalCause[] = ['version', 'untrusted-certificate', 'unbound-certificate', 'auxiliary'];
const STRANGER_CAUSES: readonly RefusalCause[] = ['not-openflow', 'handshake-timeout', 'half-open-limit'];

/** Ranks a row by how likely it is to come from a real switch that still cannot connect. */
function weightOf({ cause, offered, seemsMended }: Row): number {
  if (seemsMended) return 0;
  if (offered || SWITCH_CAUSES.includes(cause)) return 3;
  return STRANGER_CAUSES.includes(cause) ? 1 : 2;
}

/** The connections that this member refused recently. Anyone can cause a refusal, so all storage is bounded. */
export class RefusedConnections extends EventEmitter<{ refused: [RefusalCause] }> {
  /** Least recent first. */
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

  /**
   * Records a completed handshake. That does not clear refusals of auxiliary connections, or of another datapath id.
   */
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

  /** Among the least important rows, evicts the oldest of the address that has the most. */
  private evict(): void {
    const least = Math.min(...Array.from(this.rows.values(), weightOf));
    const candidates = [...this.rows].filter(([, row]) => weightOf(row) === least);
    const [oldest] = [...groupBy(candidates, ([, { address }]) => address).values()].reduce((most, other) =>
      other.length > most.length ? other : most,
    );
    if (oldest) this.rows.delete(oldest[0]);
  }
}
