import { quote, suggestion } from '../common/text.js';
import { DataError } from '../yang/errors.js';

/** OpenDaylight's parameter for indented output, which does not change the meaning. */
const IGNORED = 'odl-pretty-print';

/** Splits a URL into its path, still percent-encoded, and its query. */
export function splitUrl(url: string): [path: string, query: URLSearchParams] {
  const mark = url.indexOf('?');
  return mark < 0 ? [url, new URLSearchParams()] : [url.slice(0, mark), new URLSearchParams(url.slice(mark + 1))];
}

/** Refuses any other parameter, because a misspelt `dry-run` must not cause a write. */
export function parameters<const Name extends string>(
  query: URLSearchParams,
  ...allowed: Name[]
): Partial<Record<Name, string>> {
  for (const name of query.keys()) {
    if (query.getAll(name).length > 1)
      throw new DataError('invalid-value', `query parameter ${quote(name)} is given twice`);
    if (allowed.includes(name as Name) || name === IGNORED) continue;
    const hint = suggestion(name, allowed) || (allowed.length > 0 ? `; it takes ${allowed.join(', ')}` : '');
    throw new DataError('invalid-value', `this request has no query parameter ${quote(name)}${hint}`);
  }
  return Object.fromEntries(query) as Partial<Record<Name, string>>;
}

export function choice<const Value extends string>(
  name: string,
  given: string | undefined,
  ...values: Value[]
): Value | undefined {
  if (given === undefined || values.includes(given as Value)) return given as Value | undefined;
  throw new DataError('invalid-value', `query parameter "${name}" must be ${values.join(' or ')}, not ${quote(given)}`);
}

/** A repeated parameter is refused later, by `parameters`. */
export const isDryRun = (query: URLSearchParams): boolean => query.get('dry-run') === 'true';
