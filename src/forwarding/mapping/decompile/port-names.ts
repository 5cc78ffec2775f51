// Writes a rule with the names of its ports in place of their numbers.

import type { ModelData } from '../../../model/data.js';
import { FIELDS_BY_NAME } from '../../../openflow/fields.js';
import { Span } from '../../../openflow/text/span.js';
import { portIfAny } from '../../../openflow/text/values.js';
import { KeyedList } from '../../../yang/data/keyed-list.js';
import { renumbered } from '../../rules/ports.js';
import { formatRule, type Rule } from '../../rules/rule.js';
import { type PortName, spareNumbers } from '../compile/switch-ports.js';

/** Formats a port's name. It is quoted unless it is a plain word that has no other meaning. */
export function portNameText(name: string): string {
  const isPlain = /^[a-z][a-z\d]*$/i.test(name) && !FIELDS_BY_NAME.has(name) && portIfAny(Span.of(name)) === undefined;
  return isPlain ? name : JSON.stringify(name);
}

function withNames(value: unknown, names: ReadonlyMap<string, string>): unknown {
  if (typeof value === 'string') return names.get(value) ?? value;
  if (value instanceof KeyedList || Array.isArray(value)) return Array.from(value, (item) => withNames(item, names));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([member, each]) => [member, withNames(each, names)]));
}

/**
 * Yields the entries that `write` makes of a rule, with names for some ports. Not every place accepts a name, so the
 * caller must check that an entry compiles to the rule.
 */
export function* withPortsByName(
  rule: Rule,
  ports: readonly PortName[],
  write: (rule: Rule) => Iterable<ModelData>,
): Generator<ModelData> {
  // Mark the ports with numbers that occur nowhere else in the rule, so that they can be found in the result.
  const text = formatRule(rule);
  const spares = spareNumbers(
    ports.map(({ name }) => name),
    (port) => text.includes(String(port)),
  );
  const marked = renumbered(rule, (port) => spares[ports.findIndex((each) => each.port === port)]?.port ?? port);
  const names = new Map(spares.map(({ port, name }) => [String(port), name]));
  const spell = (number: string): string => (names.has(number) ? portNameText(names.get(number) as string) : number);
  for (const data of write(marked))
    yield data.text === undefined
      ? (withNames(data, names) as ModelData)
      : { ...data, text: String(data.text).replace(/\b\d{5}\b/g, spell) };
}
