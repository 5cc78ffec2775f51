// A switch may read a match back under other field headers than it was sent with. Open vSwitch does so for registers,
// which it pairs up in OpenFlow 1.5. The table of fields undoes that for known fields, and this file handles the rest.

import { groupBy } from '../../common/collections.js';
import { decoded, encoded } from '../../openflow/codec/layout.js';
import { FIELDS, type FieldInfo, type FieldName, fieldWithCode } from '../../openflow/fields.js';
import { fieldRank, type Match, type MatchField, matchFields, normalField } from '../../openflow/match.js';
import { flowKey, flowKeyOf, isFlowKey, priorityInKey, type RuleKey, tableInKey } from './key.js';

const FIELDS_AT = 4;

const isLaterRegister = (info?: FieldInfo): boolean => info?.sinceOvs !== undefined && info.name.startsWith('reg');
const isLaterWideRegister = (info?: FieldInfo): boolean => info?.sinceOvs !== undefined && info.name.startsWith('x');

/**
 * Scans a key's field headers without decoding them, because whole tables pass through here. `info` is undefined for an
 * unknown field.
 */
function hasField(key: RuleKey, isSought: (info?: FieldInfo) => boolean): boolean {
  for (let at = isFlowKey(key) ? FIELDS_AT : key.length; at < key.length; at += 4 + key.charCodeAt(at + 3))
    if (isSought(fieldWithCode(key.charCodeAt(at) * 256 + key.charCodeAt(at + 1), key.charCodeAt(at + 2) >> 1)))
      return true;
  return false;
}

const matchInKey = (key: RuleKey): Match => decoded(matchFields, Buffer.from(key.slice(FIELDS_AT), 'latin1'));

const keyWith = (key: RuleKey, match: Match): RuleKey =>
  flowKeyOf(tableInKey(key), priorityInKey(key), encoded(matchFields, match).toString('latin1'));

/**
 * Splits paired registers in a stored key. Release 0.2.0 did not know the registers from `reg16` on, so it stored them
 * paired for an OpenFlow 1.5 switch.
 */
export function withRegistersApart(key: RuleKey): RuleKey {
  return hasField(key, isLaterWideRegister)
    ? flowKey({ tableId: tableInKey(key), priority: priorityInKey(key), match: matchInKey(key) })
    : key;
}

/** The reverse of `withRegistersApart`. */
export function withRegistersPaired(key: RuleKey): RuleKey {
  if (!hasField(key, isLaterRegister)) return key;
  const pairs = new Map<FieldName, { value: bigint; mask: bigint }>();
  const fields: MatchField[] = [];
  for (const each of matchInKey(key)) {
    if (each.field === 'unknown' || !isLaterRegister(FIELDS[each.field])) {
      fields.push(each);
      continue;
    }
    const index = Number(each.field.slice('reg'.length));
    const name = `xreg${index >> 1}` as FieldName;
    const shift = index % 2 === 0 ? 32n : 0n;
    const { value = 0n, mask = 0n } = pairs.get(name) ?? {};
    pairs.set(name, {
      value: value | (each.value << shift),
      mask: mask | ((each.mask ?? FIELDS[each.field].allOnes) << shift),
    });
  }
  for (const [field, bits] of pairs) fields.push(normalField({ field, ...bits }) as MatchField);
  return keyWith(
    key,
    fields.sort((a, b) => fieldRank(a) - fieldRank(b)),
  );
}

/**
 * Splits a flow's key into its known fields and the headers of its unknown ones. Returns undefined if none is unknown.
 */
function partsOf(key: RuleKey): { known: RuleKey; headers: string } | undefined {
  if (!hasField(key, (info) => !info)) return undefined;
  const match = matchInKey(key);
  return {
    known: keyWith(
      key,
      match.filter(({ field }) => field !== 'unknown'),
    ),
    headers: match.flatMap((each) => (each.field === 'unknown' ? fieldRank(each) : [])).join(),
  };
}

/**
 * Returns a test for whether a dumped flow may be a desired flow that the dump seems to lack, because the two differ
 * only in the headers of unknown fields. `missing` is called at most once, and only if a flow has such a field.
 */
export function respellingFinder(missing: () => Iterable<RuleKey>): (dumped: RuleKey) => boolean {
  let wanted: Map<RuleKey, { headers: string }[]> | undefined;
  return (dumped) => {
    const parts = partsOf(dumped);
    if (!parts) return false;
    wanted ??= groupBy(
      [...missing()].flatMap((key) => partsOf(key) ?? []),
      ({ known }) => known,
    );
    return wanted.get(parts.known)?.some(({ headers }) => headers !== parts.headers) ?? false;
  };
}
