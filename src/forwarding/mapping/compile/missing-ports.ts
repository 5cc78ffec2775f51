import { shortPlaceholder } from '../../../openflow/text/values.js';
import { isEmptyGroup, withoutPorts } from '../../rules/reduced.js';
import type { Rule } from '../../rules/rule.js';
import { describeMissingPort, type EntryNotes, placeholderFor } from './context.js';

/** Describes the named ports of an entry that the switch is known to lack. */
export function missingPortsOf({ namedPorts }: EntryNotes): string[] {
  return namedPorts.flatMap((port) => describeMissingPort(port) ?? []);
}

/** Returns an entry's rules without its missing ports, or undefined if the entry must wait for them. */
export function reducedRules(rules: readonly Rule[], { ports, namedPorts }: EntryNotes): Rule[] | undefined {
  const placeholders = namedPorts
    .flatMap(({ name, found }) => (typeof found === 'number' ? [] : placeholderFor(name)))
    .flatMap((placeholder) => [placeholder, shortPlaceholder(placeholder)]);
  // A real port that happens to have a placeholder's number would be removed too, so the entry waits instead.
  const real = [...ports, ...namedPorts.map(({ found }) => found)];
  if (placeholders.some((placeholder) => real.includes(placeholder))) return undefined;
  const reduced = rules.map((rule) => withoutPorts(rule, (port) => placeholders.includes(port)));
  return reduced.every((rule) => rule !== undefined) ? reduced : undefined;
}

export function reductionWarning(reduced: readonly Rule[], missing: readonly string[]): string {
  const outcome = reduced.some(isEmptyGroup) ? '; no bucket is left to forward, so it drops every packet' : '';
  return `it forwards without ${missing.join(', and without ')}${outcome}`;
}
