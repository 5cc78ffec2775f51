import { sleep } from '../common/clock.js';
import { type Refusal, sendConfirmed } from '../switch/mod-stream.js';
import type { WriterContext } from './context.js';
import { type Change, installation, removal } from './plan.js';

// Meters and tunnel options, which cannot go in a bundle.

export const OPTION_IN_USE = 'NXTTMFC_INVALID_TLV_DEL';
/** Open vSwitch lets go of an option only some moments after the last flow that used it is gone. */
const RETRY_MS = 20;
const MAX_RETRIES = 50;

/** A tunnel option cannot be changed, only removed and added again. */
export function inSteps(change: Change): Change[] {
  const { kind, rule, previous, entry } = change;
  return kind === 'tunnel-option' && rule && previous
    ? [{ ...removal(previous), entry }, installation(rule, undefined, entry)]
    : [change];
}

export function undoing({ rule, previous }: Change): Change[] {
  return previous ? [installation(previous, rule)] : rule ? [removal(rule)] : [];
}

/** As `sendConfirmed`, with patience for the removal of a tunnel option. */
export async function sendPatiently(
  { session, clock }: WriterContext,
  changes: readonly Change[],
): Promise<Refusal<Change>[]> {
  let refusals = await sendConfirmed(session.channel, changes);
  for (let retry = 0; retry < MAX_RETRIES; retry++) {
    const busy = refusals.filter(({ error }) => error.errorName === OPTION_IN_USE);
    if (busy.length === 0) break;
    await sleep(clock, RETRY_MS);
    const again = await sendConfirmed(
      session.channel,
      busy.map(({ mod }) => mod),
    );
    refusals = [...refusals.filter((refusal) => !busy.includes(refusal)), ...again];
  }
  return refusals;
}
