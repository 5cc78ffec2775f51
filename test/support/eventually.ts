import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until the check neither throws nor returns false, and returns its result. */
export async function eventually<T>(check: () => T | Promise<T>, timeoutMs = 30_000): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 2; ; pause = Math.min(pause * 2, 50)) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`the condition never held: ${check}`);
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(pause);
  }
}
