import { setTimeout as sleep } from 'node:timers/promises';

type Falsy = false | 0 | '' | null | undefined;

/** Repeats an attempt until it does not throw. When the time is up, its last error is thrown. */
async function retried<T>(attempt: () => T | Promise<T>, timeoutMs: number): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 2; ; pause = Math.min(pause * 2, 50)) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(pause);
  }
}

/** Polls a condition until its value is truthy, and returns that value. */
export function eventually<T>(condition: () => T | Promise<T>, timeoutMs = 30_000): Promise<Exclude<T, Falsy>> {
  return retried(async () => {
    const value = await condition();
    if (value) return value as Exclude<T, Falsy>;
    const hint = value === undefined ? ' (assertions go in eventuallyPasses)' : '';
    throw new Error(`the condition stayed ${value}${hint}: ${condition}`);
  }, timeoutMs);
}

/** Polls assertions, or an action that may fail at first, until nothing is thrown. Returns their result. */
export async function eventuallyPasses<T>(assertions: () => T | Promise<T>, timeoutMs = 30_000): Promise<T> {
  const result = await retried(assertions, timeoutMs);
  // A boolean result would pass here whether it is true or false.
  if (typeof result === 'boolean') throw new Error(`a condition goes in eventually: ${assertions}`);
  return result;
}
