/** Config that fits the schema, but that no switch could accept. The message gives the fix. */
export class InvalidRule extends Error {}

export function need<T>(value: T | undefined, leaf: string): T {
  if (value === undefined) throw new InvalidRule(`"${leaf}" is missing`);
  return value;
}

/** Says where in an entry a fault lies. */
export function within<T>(place: string, index: unknown, compile: () => T): T {
  try {
    return compile();
  } catch (error) {
    throw error instanceof InvalidRule ? new InvalidRule(`${place} ${index}: ${error.message}`) : error;
  }
}
