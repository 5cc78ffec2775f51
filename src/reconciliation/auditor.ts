import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import { Limiter } from '../common/limiter.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { ReconciliationFramework } from './framework.js';

const CONCURRENT_AUDITS = 4;
const PLACE_HELD_MS = 10_000;
/** A large table is audited less often, so that audits take at most about a tenth of its writer's time. */
const REST_PER_WORK = 10;

/** Audits every reconciled switch periodically. An interval of 0 turns that off. */
export function startAudits(framework: ReconciliationFramework, intervalMs: number, clock: Clock): void {
  if (intervalMs === 0) return;
  const limiter = new Limiter(CONCURRENT_AUDITS, PLACE_HELD_MS, clock);
  framework.on('reconciled', (writer: SwitchWriter) => {
    const { channel } = writer.session;
    const audit = async (): Promise<void> => {
      const start = clock.now();
      // A failed audit has already closed the connection or recorded its cause in status.
      await writer.audit().catch(() => undefined);
      if (channel.closeReason === undefined)
        cancel = schedule(Math.max(intervalMs, REST_PER_WORK * (clock.now() - start)));
    };
    const schedule = (ms: number): Cleanup => clock.after(ms, () => void limiter.run(audit));
    let cancel = schedule(intervalMs);
    channel.once('closed', () => cancel());
  });
}
