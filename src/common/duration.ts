const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Below the longest delay that a timer can hold. */
export const MAX_DURATION_MS = 500 * 3_600_000;

/** Milliseconds in `250ms`, `30s`, `5m` or `1h`. A bare number is in seconds. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)?$/.exec(text) ?? [];
  const ms = Number(amount) * (UNIT_MS[unit] as number);
  return ms <= MAX_DURATION_MS ? Math.ceil(ms) : undefined;
}
