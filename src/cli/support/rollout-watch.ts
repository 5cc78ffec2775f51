// Follows a rollout that the controller runs. The rollout needs this client only at a gate.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { sleep, systemClock } from '../../common/clock.js';
import { printable } from '../../common/text.js';
import { RequestError, type RolloutOutput } from '../../model/restconf.js';
import { rolloutText } from '../../model/summaries.js';
import { CommandError, Exit } from './exit.js';
import { isOutage, type Remote } from './remote.js';

export interface WatchOptions {
  readonly gate?: string;
  readonly rollbackOnFailure?: boolean;
}

/** `failure` says why this client rolled the rollout back. */
export interface WatchedRollout {
  readonly rollout: RolloutOutput;
  readonly failure?: string;
}

const POLL_MS = 50;
/** How long an outage is tolerated: long enough for a controller to restart. */
const PATIENCE_MS = 20_000;

const tell = (line: string): void => void process.stderr.write(`${printable(line)}\n`);

async function throughOutages<T>(ask: () => Promise<T>): Promise<T> {
  for (const end = systemClock.now() + PATIENCE_MS; ; await sleep(systemClock, 5 * POLL_MS)) {
    try {
      return await ask();
    } catch (error) {
      if (!isOutage(error)) throw error;
      if (systemClock.now() >= end)
        throw new CommandError(
          `${(error as Error).message}; the rollout is stored, and "flowkeeper upgrade resume" follows it again`,
          Exit.UNREACHABLE,
        );
    }
  }
}

/**
 * Runs the gate command, and resolves to the reason if it fails. Its output goes to standard error, so that `--json`
 * stays valid.
 */
async function runGate(
  command: string,
  { 'current-step': step, steps, revision }: RolloutOutput,
): Promise<string | undefined> {
  const env = { ...process.env, ROLLOUT_STEP: String(step), ROLLOUT_STEPS: String(steps), ROLLOUT_REVISION: revision };
  const [code, signal] = await once(
    spawn(command, { shell: true, env, stdio: ['ignore', process.stderr, 'inherit'] }),
    'exit',
  );
  return code === 0 ? undefined : `the gate has failed after step ${step}, with ${signal ?? `exit code ${code}`}`;
}

/** Resolves when the rollout has ended, or has paused for someone else. */
export async function watchRollout(
  { restconf }: Remote,
  number: number | undefined,
  { gate, rollbackOnFailure }: WatchOptions,
): Promise<WatchedRollout> {
  let [told, failure]: (string | undefined)[] = [];
  for (; ; await sleep(systemClock, POLL_MS)) {
    const { rollout } = await throughOutages(() => restconf.call('flowkeeper:get-rollout', {}));
    if (!rollout || rollout.number !== number)
      throw new CommandError('the rollout has ended, and another upgrade has begun since');
    const { state, pause, backward, revision } = rollout;
    const isAtGate = pause === 'gate' && gate !== undefined;
    const isToRollBack = pause === 'fault' && rollbackOnFailure && !backward;
    if (state === 'done' || state === 'rolled-back' || (pause && !isAtGate && !isToRollBack))
      return { rollout, failure };
    if (!pause && told !== rolloutText(rollout)) tell(rolloutText(rollout));
    told = rolloutText(rollout);
    if (!pause) continue;
    failure = isAtGate ? await runGate(gate, rollout) : rollout.cause;
    if (failure === undefined) {
      const verdict = { 'current-step': Number(rollout['current-step']), revision: String(revision) };
      // If the verdict came too late, the next poll shows why.
      await throughOutages(() => restconf.call('flowkeeper:resume-rollout', { verdict })).catch((error) =>
        error instanceof RequestError && ['stale-verdict', 'no-rollout'].includes(error.appTag ?? '')
          ? undefined
          : Promise.reject(error),
      );
      continue;
    }
    tell(`${failure}; rolling back`);
    const { nodes } = await throughOutages(() => restconf.call('flowkeeper:get-rollout', { 'with-steps': true }));
    await throughOutages(() => restconf.call('flowkeeper:rollback', { nodes }));
  }
}
