import type { ContentOf, ItemOf, Summary } from '../../model/restconf.js';
import type { SyncMode } from '../upgrade-state/state.js';

/** How far a write has got on one switch. */
export type WriteDelivery = NonNullable<ItemOf<ContentOf<'flowkeeper:report'>, 'node'>['delivery']>;

/**
 * `phase` is what the switch's owner reports after the write, and is undefined if it did not answer. `isSettled` means
 * that no part of the write is still in flight. Until then the stored `mode` decides, because the writer may not have
 * acted on it yet.
 */
export function deliveryOf(phase: Summary['phase'], mode: SyncMode, isSettled: boolean): WriteDelivery {
  if (phase === 'disconnected') return 'away';
  if (phase === 'held') return 'held';
  if (phase === 'staging') return 'staged';
  if (phase === 'live' && isSettled) return 'confirmed';
  // A write that arrives during a commit is sent after it, and is staged only if that commit fails.
  if (phase === 'committing') return isSettled ? 'staged' : 'pending';
  if (mode !== 'live') return mode === 'held' ? 'held' : 'staged';
  return isSettled ? 'confirmed' : 'pending';
}

/** An urgent write is sent to a connected switch in any phase, so the switch counts as live. */
export const urgentDeliveryOf = (phase: Summary['phase'], isSettled: boolean): WriteDelivery =>
  deliveryOf(phase === 'disconnected' ? phase : 'live', 'live', isSettled);
