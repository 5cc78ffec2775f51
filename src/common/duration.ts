const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const PART = /(\d+(?:\.\d+)?) ?(ms|s|m|h|d) ?/gy;

/** Ten years. */
export const MAX_DURATION_MS = 3650 * 86_400_000;

/** Parses `250ms`, `30s`, `1h30m` or `30d` into milliseconds. A bare number means seconds. */
export function parseDuration(text: string): number | undefined {
  const whole = /^[\d.]+ ?$/.test(text) ? `${text}s` : text;
  const parts = Array.from(whole.matchAll(PART), ([part, amount, unit = '']) => ({
    part,
    amount,
    unitMs: UNIT_MS[unit] as number,
  }));
  const isFalling = parts.every(({ unitMs }, index) => unitMs < (parts[index - 1]?.unitMs ?? Number.POSITIVE_INFINITY));
  if (whole === '' || !isFalling || parts.map(({ part }) => part).join('') !== whole) return undefined;
  const ms = parts.reduce((sum, { amount, unitMs }) => sum + Number(amount) * unitMs, 0);
  return ms <= MAX_DURATION_MS ? Math.ceil(ms) : undefined;
}
