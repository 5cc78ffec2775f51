import type { ContentOf, ItemOf, Summary } from '../../model/restconf.js';
import type { SyncMode } from '../upgrade-state/state.js';

/** How far a write has come on one switch. */
export type WriteDelivery = NonNullable<ItemOf<ContentOf<'flowkeeper:report'>, 'node'>['delivery']>;

/**
 * `phase` is what the switch's owner says after the write, if it answers. `isSettled` means that nothing of the write
 * is on its way any more. Until then the stored `mode` decides, since the writer may not have acted on it yet.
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

/** An urgent write goes out whatever the phase of a switch that is connected. */
export const urgentDeliveryOf = (phase: Summary['phase'], isSettled: boolean): WriteDelivery =>
  deliveryOf(phase === 'disconnected' ? phase : 'live', 'live', isSettled);
