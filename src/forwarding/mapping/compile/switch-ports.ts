import type { PortDescription } from '../../../openflow/messages/port.js';
import { LAST_SHORT_PORT } from '../../../openflow/text/values.js';

/** OpenFlow has room for no more of a port's name. */
const NAME_BYTES = 15;

export type PortName = Pick<PortDescription, 'port' | 'name'>;
export type PortLookup = number | 'absent' | 'ambiguous';

/** What the inventory cannot show, and what is left of a character that was cut. Each counts as one byte. */
const legible = (name: string): string => name.replace(/[^\t\n\r -\ufffc\u{10000}-\u{10ffff}]/gu, '?');
const cutShort = (name: string): string => legible(Buffer.from(legible(name)).toString('utf8', 0, NAME_BYTES));

/** Gives each name a number that is free, and that fits wherever a port can stand. */
export function spareNumbers(names: readonly string[], isTaken: (port: number) => boolean): PortName[] {
  let port = LAST_SHORT_PORT + 1;
  return names.map((name) => {
    do port--;
    while (isTaken(port));
    return { port, name };
  });
}

/** A switch's ports at one instant. */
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

  /** A longer name than OpenFlow shows is found by its start, unless two ports share that. */
  lookUp(name: string): PortLookup {
    return this.byName.get(cutShort(name)) ?? 'absent';
  }

  has(port: number, name?: string): boolean {
    return name === undefined ? this.nameOf.has(port) : this.nameOf.get(port) === cutShort(name);
  }
}
