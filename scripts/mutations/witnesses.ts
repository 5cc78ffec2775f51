import { flowOf, type Rule } from '../../src/forwarding/rules/rule.js';
import { FIELDS } from '../../src/openflow/fields.js';
import type { KnownField } from '../../src/openflow/match.js';
import { completed, type Packet, parseConnectionState } from '../../src/trace/packet.js';
import { type PacketTrace, rulesOn, type Tracer } from '../../src/trace/tracer.js';
import type { Chance } from './random.js';

// Finds packets that show an edit's effect. A randomly changed packet is kept if it takes a new path, so the witnesses
// are independent of the search under test.

const STATES = ['new', 'est', 'est,rpl', 'new,rel', 'inv'].map(parseConnectionState);
const NOT_FROM_OUTSIDE = /^(?:reg|metadata|conj_id|recirc_id|dp_hash|packet_type|unknown|ct_(?:state|zone|nw|ipv6|tp))/;

export async function findWitnesses(tracer: Tracer, chance: Chance, tries: number): Promise<PacketTrace[]> {
  const { rules, ports } = tracer.pipeline;
  const matches = rules.map((rule) => flowOf(rule)?.match.filter(({ field }) => !NOT_FROM_OUTSIDE.test(field)) ?? []);
  const headers = matches.filter(({ length }) => length > 0) as KnownField[][];
  const anyPort = (): bigint => BigInt(chance.of(ports).port);
  const changed = (packet: Packet): Packet => {
    const fields = new Map(packet);
    const kind = chance.below(10);
    if (kind === 0) fields.set('in_port', anyPort());
    else if (kind === 1) fields.set('ct_state', chance.of(STATES));
    const match = kind < 2 ? [] : chance.of(headers);
    for (const { field, value, mask = -1n } of kind < 5 && match.length > 0 ? [chance.of(match)] : match)
      fields.set(
        field,
        value | (field.startsWith('vlan') || field === 'ip_frag' ? 0n : chance.bits(FIELDS[field].allOnes & ~mask)),
      );
    return completed(fields);
  };
  const kept: PacketTrace[] = [];
  const numbers = new Map<Rule, number>(rules.map((rule, index) => [rule, index]));
  const seen = new Set<string>();
  for (let count = 0; count < tries; count++) {
    const start: Packet =
      kept.length < 4 || chance.below(20) === 0 ? new Map([['in_port', anyPort()]]) : chance.of(kept).packet;
    const trace = await tracer.trace(chance.below(2) ? changed(start) : changed(changed(start)));
    const { size } = seen;
    for (const rule of rulesOn(trace.paths)) seen.add(`${numbers.get(rule)} ${trace.text === 'drop'}`);
    if (seen.size > size) kept.push(trace);
  }
  return kept;
}
