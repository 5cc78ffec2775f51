import { sleep } from '../../common/clock.js';
import { type ModError, sendConfirmed } from '../../switch/mod-stream.js';
import type { RuleChange } from '../plan/plan.js';
import type { Connection } from './context.js';

/** Open vSwitch releases a tunnel option only a short while after the last flow that used it is gone. */
const RETRY_MS = 20;
const MAX_RETRIES = 50;

const removesOption = ({ kind, rule }: RuleChange): boolean => kind === 'tunnel-option' && !rule;

/** Sends changes as plain messages. Removals of tunnel options go first, and are retried while the option is in use. */
export async function sendChanges(
  { session: { channel }, clock }: Connection,
  changes: readonly RuleChange[],
): Promise<ModError<RuleChange>[]> {
  const errors: ModError<RuleChange>[] = [];
  for (let removals = changes.filter(removesOption), retry = 0; removals.length > 0; retry++) {
    if (retry > 0) await sleep(clock, RETRY_MS);
    const refused = await sendConfirmed(channel, removals);
    const busy = refused.filter(({ error }) => error.errorName === 'NXTTMFC_INVALID_TLV_DEL' && retry < MAX_RETRIES);
    errors.push(...refused.filter((each) => !busy.includes(each)));
    removals = busy.map(({ mod }) => mod);
  }
  const others = changes.filter((change) => !removesOption(change));
  return errors.concat(await sendConfirmed(channel, others));
}
