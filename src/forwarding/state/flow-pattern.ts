import type { Wire } from '../../openflow/codec/batch.js';
import type { ValuePlace } from '../../openflow/codec/flow-values.js';
import { COOKIE_AT, numberAt, placesInFields, placesInFlowMod, writeValue } from '../../openflow/codec/flow-values.js';
import { literalOf } from '../../openflow/text/literals.js';
import type { LeafValue } from '../../yang/data/data.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import type { Entry } from './entry.js';

/** The three strings of a rule that hold its values. */
const PARTS = ['wire', 'canonical', 'key'] as const;
/** A key has its table before the priority, and the fields of its match behind it. */
const KEY_PRIORITY: ValuePlace = { at: 2, size: 2, allowed: 0xffffn };

/** Where one value of an entry goes. */
interface Slot {
  /** In each of `PARTS`, unless that does not depend on it. */
  readonly places: readonly (ValuePlace | undefined)[];
  readonly allowed: bigint;
  /** Any value below this is allowed. */
  readonly limit: number;
}

/**
 * A compiled flow, and where its bytes have the values that it was written with. A flow that differs only in such
 * values has the same bytes with those in place. Each place is found by compiling the flow with that one value changed.
 */
export class FlowPattern {
  /** How often it was of no use. */
  misses: number = 0;
  private readonly rule: Rule;
  /** By the value's position, and by how it is written. */
  private readonly slots: (Map<string, Slot> | undefined)[] = [];
  private bytes: readonly Buffer[] | undefined;
  /** For each position that has a slot, what `bytes` now hold. */
  private readonly written: LeafValue[];

  /** `cookieMask` has the bits that a cookie can have without a warning. */
  constructor(
    readonly entry: Entry,
    readonly values: readonly LeafValue[],
    private readonly cookieMask: bigint,
  ) {
    this.rule = entry.rules[0] as Rule;
    this.written = values.slice();
  }

  static fits({ problem, rules, notes }: Entry): boolean {
    return !problem && rules.length === 1 && notes.warnings.length === 0;
  }

  /** Undefined unless each value that differs has a slot that takes it. */
  ruleWith(values: readonly LeafValue[]): Rule | undefined {
    this.bytes ??= PARTS.map((part) => Buffer.from(this.rule[part], 'latin1'));
    const { bytes, written, rule } = this;
    for (let position = 0; position < values.length; position++) {
      const value = values[position] as LeafValue;
      if (value === written[position]) continue;
      const slots = this.slots[position];
      const literal = slots && literalOf(value);
      const slot = literal && (value === this.values[position] ? slots.values().next().value : slots.get(literal.kind));
      if (!slot || (literal.value >= slot.limit && (BigInt(literal.value) & ~slot.allowed) !== 0n)) return undefined;
      for (let part = 0; part < PARTS.length; part++) {
        const place = slot.places[part];
        if (place) writeValue(bytes[part] as Buffer, place, literal.value);
      }
      written[position] = value;
    }
    const wire = bytes[0]?.toString('latin1') as Wire;
    const canonical = rule.canonical === rule.wire ? wire : (bytes[1]?.toString('latin1') as Wire);
    return { ...rule, key: bytes[2]?.toString('latin1') as RuleKey, wire, canonical };
  }

  /** The first position at which some values differ in a way that has not been tried. */
  untriedIn(values: readonly LeafValue[]): number {
    return values.findIndex(
      (value, position) => value !== this.values[position] && !this.slots[position]?.has(literalOf(value)?.kind ?? ''),
    );
  }

  /** From this flow with one other value. A position that is `fixed` changes more than its own bytes, or other ones. */
  learn(position: number, value: LeafValue, probe: Entry): 'slot' | 'fixed' | 'unknown' {
    const [from, to] = [literalOf(this.values[position] as LeafValue), literalOf(value)];
    if (probe.problem?.kind === 'invalid' || (from && to && BigInt(from.value) === BigInt(to.value))) return 'unknown';
    if (!from || !to || !FlowPattern.fits(probe) || JSON.stringify(probe.notes) !== JSON.stringify(this.entry.notes))
      return this.slots[position] ? 'unknown' : 'fixed';
    const isChanged = PARTS.map((part) => probe.rules[0]?.[part] !== this.rule[part]);
    const places = PARTS.map((part) => {
      const bytes = Buffer.from(this.rule[part], 'latin1');
      const all = part === 'key' ? [KEY_PRIORITY, ...placesInFields(bytes, 4, bytes.length)] : placesInFlowMod(bytes);
      return all.find((place) => {
        if (numberAt(bytes, place.at, place.size) !== BigInt(from.value) || BigInt(to.value) & ~place.allowed)
          return false;
        const patched = Buffer.from(bytes);
        writeValue(patched, place, to.value);
        return patched.toString('latin1') === probe.rules[0]?.[part];
      });
    });
    const [inWire, inCanonical] = places;
    if (!inWire || !inCanonical || (isChanged[2] && !places[2])) return this.slots[position] ? 'unknown' : 'fixed';
    const allowed = places.reduce(
      (bits, place) => bits & (place?.allowed ?? -1n),
      inWire.at === COOKIE_AT ? this.cookieMask : -1n,
    );
    const limit = Math.min(Number(~allowed & (allowed + 1n)), Number.MAX_SAFE_INTEGER);
    this.slots[position] = (this.slots[position] ?? new Map()).set(to.kind, { places, allowed, limit });
    return 'slot';
  }
}
