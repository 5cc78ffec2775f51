import type { PortDescription } from '../../../openflow/messages/port.js';

/** OpenFlow has room for no more of a port's name. */
const NAME_BYTES = 15;

export type PortLookup = number | 'absent' | 'ambiguous';

const cutShort = (name: string): string => Buffer.from(name).toString('latin1', 0, NAME_BYTES);

/** A switch's ports at one instant. */
export class SwitchPorts {
  private readonly nameOf: ReadonlyMap<number, string>;
  private readonly byName: Map<string, PortLookup> = new Map();

  constructor(ports: Iterable<Pick<PortDescription, 'port' | 'name'>>) {
    this.nameOf = new Map(Array.from(ports, ({ port, name }) => [port, cutShort(name)]));
    for (const [port, name] of this.nameOf) this.byName.set(name, this.byName.has(name) ? 'ambiguous' : port);
  }

  get all(): Pick<PortDescription, 'port' | 'name'>[] {
    return Array.from(this.nameOf, ([port, name]) => ({ port, name: Buffer.from(name, 'latin1').toString() }));
  }

  /** A longer name than OpenFlow shows is found by its start, unless two ports share that. */
  lookUp(name: string): PortLookup {
    return this.byName.get(cutShort(name)) ?? 'absent';
  }

  has(port: number, name?: string): boolean {
    return name === undefined ? this.nameOf.has(port) : this.nameOf.get(port) === cutShort(name);
  }
}
