import type { PortDescription } from '../../../openflow/messages/port.js';
import { LAST_SHORT_PORT } from '../../../openflow/text/values.js';

/** The most bytes of a port's name that OpenFlow can carry. */
const NAME_BYTES = 15;

export type PortName = Pick<PortDescription, 'port' | 'name'>;
export type PortLookup = number | 'absent' | 'ambiguous';

/**
 * Replaces characters that the inventory cannot show, and the remains of a truncated character, with a one-byte `?`.
 */
const legible = (name: string): string => name.replace(/[^\t\n\r -\ufffc\u{10000}-\u{10ffff}]/gu, '?');
const cutShort = (name: string): string => legible(Buffer.from(legible(name)).toString('utf8', 0, NAME_BYTES));

/** Gives each name an unused number that fits in every port field, including the 16-bit ones. */
export function spareNumbers(names: readonly string[], isTaken: (port: number) => boolean): PortName[] {
  let port = LAST_SHORT_PORT + 1;
  return names.map((name) => {
    do port--;
    while (isTaken(port));
    return { port, name };
  });
}

/** An immutable copy of a switch's ports, for looking them up by name or number. */
export class SwitchPorts {
  private readonly nameOf: ReadonlyMap<number, string>;
  private readonly byName: Map<string, PortLookup> = new Map();

  constructor(ports: Iterable<PortName>) {
    this.nameOf = new Map(Array.from(ports, ({ port, name }) => [port, cutShort(name)]));
    for (const [port, name] of this.nameOf) this.byName.set(name, this.byName.has(name) ? 'ambiguous' : port);
  }

  get all(): PortName[] {
    return Array.from(this.nameOf, ([port, name]) => ({ port, name }));
  }

  /**
   * Returns a port's number. A name longer than OpenFlow carries is found by its start, unless two ports share that.
   */
  lookUp(name: string): PortLookup {
    return this.byName.get(cutShort(name)) ?? 'absent';
  }

  has(port: number, name?: string): boolean {
    return name === undefined ? this.nameOf.has(port) : this.nameOf.get(port) === cutShort(name);
  }
}
