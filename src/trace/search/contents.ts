import { ones } from '../../openflow/addresses.js';
import type { FieldName } from '../../openflow/fields.js';
import { ALL_FIELDS, FIELDS } from '../../openflow/fields.js';
import type { Match } from '../../openflow/match.js';
import { narrowRegisters } from '../../openflow/match.js';
import type { FieldBits } from '../../openflow/match-relations.js';
import { NEEDS_CONNECTION } from '../../openflow/prerequisites.js';
import type { Subfield } from '../../openflow/subfield.js';
import { fieldOfHeader } from '../../openflow/subfield.js';
import type { Demands } from './demands.js';
import { areCompatible, joinDemands, NO_DEMANDS } from './demands.js';

// Tracks where the bits of each field come from at one point of a path.

/** Bits that were copied from a field of the incoming packet, shifted left by `shift`. */
interface CopiedBits {
  readonly field: FieldName;
  readonly shift: bigint;
  readonly mask: bigint;
}

/** A bit that is neither constant nor copied is unknown, as after a hash. */
export interface FieldContent {
  readonly constant: FieldBits;
  readonly copies: readonly CopiedBits[];
  text?: string;
}

export const constantContent = (value: bigint): FieldContent => ({ constant: { value, mask: -1n }, copies: [] });
export const UNKNOWN: FieldContent = { constant: { value: 0n, mask: 0n }, copies: [] };
export const ZERO: FieldContent = constantContent(0n);

export function incoming(field: FieldName): FieldContent {
  return { ...UNKNOWN, copies: [{ field, shift: 0n, mask: FIELDS[field].allOnes }] };
}

/** Shifts a content left by `by`, and keeps the bits in `within`. */
function moved({ constant, copies }: FieldContent, by: bigint, within: bigint): FieldContent {
  return {
    constant: { value: (constant.value << by) & within, mask: (constant.mask << by) & within },
    copies: copies
      .map(({ field, shift, mask }) => ({ field, shift: shift + by, mask: (mask << by) & within }))
      .filter(({ mask }) => mask !== 0n),
  };
}

function united(a: FieldContent, b: FieldContent): FieldContent {
  const constant = { value: a.constant.value | b.constant.value, mask: a.constant.mask | b.constant.mask };
  return { constant, copies: [...a.copies, ...b.copies] };
}

/** Whether a field belongs to the pipeline, so that an incoming packet cannot set it. */
export const isRegister = (field: string): boolean => /^(?:x*reg\d|metadata$|conj_id$|ct_zone$)/.test(field);

const START: ReadonlyMap<FieldName, FieldContent> = new Map(
  ALL_FIELDS.map(({ name, needs }) => {
    const isZero = isRegister(name) || needs === NEEDS_CONNECTION || /^(?:ct_state|recirc_id|packet_type)$/.test(name);
    return [name, isZero ? ZERO : name === 'dp_hash' || name === 'actset_output' ? UNKNOWN : incoming(name)];
  }),
);

type FieldParts = readonly (readonly [field: FieldName, shift: bigint])[];

const ALIASES: Readonly<Partial<Record<FieldName, FieldParts>>> = {
  nxm_in_port: [['in_port', 0n]],
  nw_tos: [['ip_dscp', 2n]],
  vlan_tci: [
    ['vlan_vid', 0n],
    ['vlan_pcp', 13n],
  ],
};

/** The fields of a normalised match that each field consists of. */
const PARTS: ReadonlyMap<FieldName, FieldParts> = new Map(
  ALL_FIELDS.map(({ name }) => [
    name,
    ALIASES[name] ??
      narrowRegisters({ field: name, value: 0n })
        .reverse()
        .map(({ field }, index) => [field, BigInt(32 * index)]),
  ]),
);

const isAsAtStart = (field: FieldName, { constant }: FieldContent): boolean =>
  constant.value === 0n && constant.mask === FIELDS[field].allOnes && START.get(field) === ZERO;

function textOf(content: FieldContent): string {
  const { constant, copies } = content;
  content.text ??= `${constant.value}/${constant.mask}${copies.map((each) => ` ${Object.values(each)}`)}`;
  return content.text;
}

/** The non-zero registers. Equal sets share one object. */
export interface Registers {
  readonly id: number;
  /** Each register with its value, as text. */
  readonly texts: readonly string[];
}

/** Interns the contents of one search, so that equal contents share one object and each step is computed once. */
export class ContentsPool {
  readonly contents: Map<string, FieldContents> = new Map();
  readonly registers: Map<string, Registers> = new Map();
}

/** The contents of all fields. They are immutable, except while `after` builds them. */
export class FieldContents {
  private readonly successors: Map<object, FieldContents> = new Map();
  private knownRegisters: Registers | undefined;

  constructor(
    private readonly pool: ContentsPool = new ContentsPool(),
    private readonly written: Map<FieldName, FieldContent> = new Map(),
    readonly stack: FieldContent[] = [],
  ) {}

  /** `change` must depend only on `cause` and on the contents that it receives, because its result is cached. */
  after(cause: object, change: (draft: FieldContents) => void): FieldContents {
    let next = this.successors.get(cause);
    if (!next) {
      const draft = new FieldContents(this.pool, new Map(this.written), [...this.stack]);
      change(draft);
      let key = draft.stack.map(textOf).join();
      for (const [field, content] of draft.written)
        if (!isAsAtStart(field, content)) key += `;${field}=${textOf(content)}`;
      next = this.pool.contents.get(key) ?? draft;
      this.pool.contents.set(key, next);
      this.successors.set(cause, next);
    }
    return next;
  }

  read({ header, offset, bits }: Subfield): FieldContent {
    const parts = PARTS.get(fieldOfHeader(header)?.name as FieldName) ?? [];
    return parts
      .map(([field, shift]) =>
        moved(moved(this.of(field), 0n, FIELDS[field].allOnes), shift - BigInt(offset), ones(bits)),
      )
      .reduce(united, UNKNOWN);
  }

  load({ header, offset, bits }: Subfield, content: FieldContent): void {
    const name = fieldOfHeader(header)?.name;
    if (name) this.write(name, moved(content, BigInt(offset), -1n), ones(bits) << BigInt(offset));
  }

  write(name: FieldName, content: FieldContent, mask: bigint = -1n): void {
    for (const [field, shift] of PARTS.get(name) as FieldParts) {
      const { allOnes } = FIELDS[field];
      const own = (mask >> shift) & allOnes;
      if (own === 0n) continue;
      this.written.set(field, united(moved(this.of(field), 0n, allOnes & ~own), moved(content, -shift, own)));
    }
  }

  /**
   * Returns the bits that the incoming packet needs for a normalised match to hold here, or undefined if it cannot
   * hold.
   */
  demandsOf(match: Match): { demands: Demands; isCertain: boolean } | undefined {
    let [demands, isCertain] = [NO_DEMANDS, true];
    for (const each of match) {
      if (each.field === 'unknown') return undefined;
      const { value, mask = FIELDS[each.field].allOnes } = each;
      const { constant, copies } = this.matched(each.field);
      if (((constant.value ^ value) & constant.mask & mask) !== 0n) return undefined;
      let unknown = mask & ~constant.mask;
      for (const { field, shift, mask: copied } of copies) {
        const own = new Map([[field, { value: (value & copied & mask) >> shift, mask: (copied & mask) >> shift }]]);
        if (!areCompatible(own, demands)) return undefined;
        if ((copied & mask) !== 0n || mask === 0n) demands = joinDemands(demands, own);
        unknown &= ~copied;
      }
      isCertain &&= unknown === 0n;
    }
    return { demands, isCertain };
  }

  /** Returns equal texts for contents in which matches on these fields make the same demands. */
  signature(fields: readonly FieldName[]): string {
    return fields.map((field) => textOf(this.matched(field))).join(';');
  }

  get registers(): Registers {
    if (this.knownRegisters) return this.knownRegisters;
    const texts = [...this.written]
      .flatMap(([field, { constant }]) =>
        constant.value !== 0n && isRegister(field) ? `${field}=${constant.value}` : [],
      )
      .sort();
    const { registers } = this.pool;
    this.knownRegisters = registers.get(texts.join()) ?? { id: registers.size, texts };
    registers.set(texts.join(), this.knownRegisters);
    return this.knownRegisters;
  }

  private of(field: FieldName): FieldContent {
    return this.written.get(field) ?? (START.get(field) as FieldContent);
  }

  /** A trace has a connection's mark and label from the start, but a real packet has them only once it is tracked. */
  private matched(field: FieldName): FieldContent {
    const isEarly = (field === 'ct_mark' || field === 'ct_label') && this.of('ct_state').copies.length === 0;
    return isEarly ? ZERO : this.of(field);
  }
}
