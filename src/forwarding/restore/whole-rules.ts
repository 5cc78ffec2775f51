// Compares an entry's rules with a switch's rules regardless of the numbers of their named ports.

import { CodecError } from '../../openflow/codec/bytes.js';
import { SwitchPorts, spareNumbers } from '../mapping/compile/switch-ports.js';
import { portsOfRule, renumbered } from '../rules/ports.js';
import { type Rule, sameRule } from '../rules/rule.js';
import { compileEntry, type Entry } from '../state/entry.js';
import type { WholeRule } from './snapshot.js';

/** Compiles an entry as if the switch had all its named ports, under spare numbers that nothing else uses. */
export function wholeRulesOf(nodeId: string, entry: Entry, ports: SwitchPorts): WholeRule[] {
  const { id, source, target, notes } = entry;
  const used = new Set(entry.rules.flatMap(portsOfRule));
  const spares = spareNumbers(
    notes.namedPorts.map(({ name }) => name),
    (port) => ports.has(port) || used.has(port),
  );
  const { rules, problem } = compileEntry(nodeId, id, source, target, new SwitchPorts(spares));
  return problem ? [] : rules.map((rule) => ({ rule, ports: spares, heldAs: undefined, hasEntry: true }));
}

/** Lists a rule's ports in order. Unlike `portsOfRule`, it repeats a port for each place where it occurs. */
function placesIn(rule: Rule): number[] {
  const ports: number[] = [];
  renumbered(rule, (port) => {
    ports.push(port);
    return port;
  });
  return ports;
}

/** Two rules have the same shape if they differ only in the numbers of ports. */
export const shapeOf = (rule: Rule): string => renumbered(rule, () => 1).canonical;

/** Whether `held` equals the whole rule for some numbering of its named ports. */
export function isInstanceOf({ rule, ports }: WholeRule, held: Rule): boolean {
  const [places, heldPlaces] = [placesIn(rule), placesIn(held)];
  if (places.length !== heldPlaces.length) return false;
  const numbers = new Map(ports.map(({ port }) => [port, heldPlaces[places.indexOf(port)]]));
  try {
    return sameRule(
      renumbered(rule, (port) => numbers.get(port) ?? port),
      held,
    );
  } catch (error) {
    if (error instanceof CodecError) return false;
    throw error;
  }
}
