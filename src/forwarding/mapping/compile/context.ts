import { createHash } from 'node:crypto';
import { quote } from '../../../common/text.js';
import { Port } from '../../../openflow/constants.js';
import type { TextContext } from '../../../openflow/text/span.js';
import type { PortLookup, SwitchPorts } from './switch-ports.js';

export interface NamedPort {
  readonly name: string;
  /** Undefined while the switch's ports are not known. */
  readonly found: PortLookup | undefined;
}

/** What the compiler has noted about an entry, besides its rules. */
export interface EntryNotes {
  /** The physical ports that the entry gives by number. */
  readonly ports: readonly number[];
  readonly namedPorts: readonly NamedPort[];
  /** Things in the entry that are accepted, but are probably not what was meant. */
  readonly warnings: readonly string[];
}

const NONE: readonly never[] = [];
const NO_NOTES: EntryNotes = { ports: NONE, namedPorts: NONE, warnings: NONE };
/** Most entries note only a few ports, so entries with the same ports share one object. */
const SHARED_NOTES: Map<string | number, EntryNotes> = new Map();
const MAX_SHARED_NOTES = 10_000;

/**
 * Returns a stand-in number for a missing port, so that the rule still has a key of its own. Such a rule is never sent.
 */
export function placeholderFor(name: string): number {
  return 0x40000000 + (createHash('sha256').update(name).digest().readUInt32BE() >>> 1);
}

export function describeMissingPort({ name, found }: NamedPort): string | undefined {
  if (found === 'absent') return `port ${quote(name)}, which the switch does not have`;
  if (found !== 'ambiguous') return undefined;
  return `port ${quote(name)}: OpenFlow shows 15 bytes of a name, and several ports have the same first 15; give its number, or rename them`;
}

/** The state of compiling one entry, or one RPC's input. It resolves port names, and collects ports and warnings. */
export class CompileContext implements TextContext {
  private readonly ports: number[] = [];
  private readonly namedPorts: NamedPort[] = [];
  private readonly warnings: string[] = [];

  constructor(
    readonly nodeId?: string,
    private readonly switchPorts?: SwitchPorts,
  ) {}

  /** Whether there has been no warning and no named port. */
  get isQuiet(): boolean {
    return this.namedPorts.length + this.warnings.length === 0;
  }

  get notes(): EntryNotes {
    const { ports, namedPorts, warnings } = this;
    if (!this.isQuiet) return { ports, namedPorts, warnings };
    if (ports.length === 0) return NO_NOTES;
    const key = ports.length === 1 ? (ports[0] as number) : ports.join();
    let notes = SHARED_NOTES.get(key);
    if (notes) return notes;
    if (SHARED_NOTES.size >= MAX_SHARED_NOTES) SHARED_NOTES.clear();
    notes = { ports: [...ports], namedPorts: NONE, warnings: NONE };
    SHARED_NOTES.set(key, notes);
    return notes;
  }

  hasPort(name: string): boolean {
    return typeof this.lookUp(name) === 'number';
  }

  portNamed(name: string): number {
    const found = this.lookUp(name);
    return typeof found === 'number' ? found : placeholderFor(name);
  }

  notePort(port: number): void {
    if (port > 0 && port < Port.MAX && !this.ports.includes(port)) this.ports.push(port);
  }

  warn(warning: string): void {
    if (!this.warnings.includes(warning)) this.warnings.push(warning);
  }

  private lookUp(name: string): PortLookup | undefined {
    const found = this.switchPorts?.lookUp(name);
    if (!this.namedPorts.some((each) => each.name === name)) this.namedPorts.push({ name, found });
    return found;
  }
}

/** A context that accepts every port name, for a first reading of text. The ports are checked later. */
export class TrustingContext extends CompileContext {
  override hasPort(): boolean {
    return true;
  }

  override portNamed(): number {
    return 1;
  }
}
