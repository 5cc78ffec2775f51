import { booleanIn, itemsIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import { prefixMask } from '../../../openflow/addresses.js';
import { EtherType, VLAN_PRESENT } from '../../../openflow/constants.js';
import { FIELDS } from '../../../openflow/fields.js';
import { findField, type KnownField, type Match, normalMatch } from '../../../openflow/match.js';
import { NEEDS_IP, type Prerequisite, satisfies } from '../../../openflow/prerequisites.js';
import type { Data, DataObject } from '../../../yang/data/data.js';
import { BINDINGS, type Binding, EXTENSION_BINDINGS, registerBinding, registerOf } from './bindings.js';
import type { CompileContext } from './context.js';
import { InvalidRule, required } from './invalid.js';

/** Indexes bindings by their top member, so that compiling a match visits only the members that it has. */
function byMember(bindings: readonly Binding[]): ReadonlyMap<string | undefined, readonly Binding[]> {
  const found = new Map<string | undefined, Binding[]>();
  for (const binding of bindings)
    for (const member of new Set([binding.value[0], binding.mask?.[0]]))
      found.set(member, [...(found.get(member) ?? []), binding]);
  return found;
}

const BINDINGS_BY_MEMBER = byMember(BINDINGS);
const EXTENSIONS_BY_MEMBER = byMember(EXTENSION_BINDINGS);
const NO_BINDINGS: readonly Binding[] = [];

function leafAt(object: ModelData, path: readonly string[]): string | undefined {
  let value: Data | undefined = object;
  for (let step = 0; step < path.length && value !== undefined; step++)
    value = (value as DataObject)[path[step] as string];
  return value === undefined ? undefined : String(value);
}

function readField(object: ModelData, binding: Binding, context: CompileContext): KnownField | undefined {
  const { field, syntax } = binding;
  const text = leafAt(object, binding.value);
  const maskText = binding.mask && leafAt(object, binding.mask);
  if (text === undefined) {
    if (maskText === undefined) return undefined;
    throw new InvalidRule(`"${binding.mask?.join('/')}" is given without "${binding.value.join('/')}"`);
  }
  const { bits, allOnes } = FIELDS[field];
  const slash = syntax.isPrefix ? text.indexOf('/') : -1;
  const value = syntax.parse(slash < 0 ? text : text.slice(0, slash), context);
  if (value > allOnes) throw new InvalidRule(`"${binding.value.join('/')}" is ${value}, and can be at most ${allOnes}`);
  if (slash >= 0) return { field, value, mask: prefixMask(Number(text.slice(slash + 1)), bits) };
  return maskText === undefined ? { field, value } : { field, value, mask: syntax.parse(maskText, context) };
}

export function readVlan(vlan: ModelData): KnownField {
  const id = BigInt(numberIn(vlan, 'vlan-id') ?? 0);
  if (!booleanIn(vlan, 'vlan-id-present')) return { field: 'vlan_vid', value: id };
  return id === 0n
    ? { field: 'vlan_vid', value: VLAN_PRESENT, mask: VLAN_PRESENT }
    : { field: 'vlan_vid', value: VLAN_PRESENT | id };
}

function readExtension(item: ModelData, context: CompileContext): KnownField[] {
  const extension = objectIn(item, 'extension') ?? {};
  const register = objectIn(extension, 'nxm-nx-reg');
  if (register?.reg !== undefined && register.value === undefined && register.mask === undefined)
    throw new InvalidRule(`extension "${item['extension-key']}" holds no field with a value in "nxm-nx-reg"`);
  const bindings = register ? [registerBinding(registerOf(required(stringIn(register, 'reg'), 'nxm-nx-reg/reg')))] : [];
  for (const member in extension)
    for (const binding of EXTENSIONS_BY_MEMBER.get(member) ?? NO_BINDINGS)
      if (!bindings.includes(binding)) bindings.push(binding);
  const fields: KnownField[] = [];
  for (const binding of bindings) {
    const field = readField(extension, binding, context);
    if (field) fields.push(field);
  }
  if (fields.length === 0) throw new InvalidRule(`extension "${item['extension-key']}" holds no field with a value`);
  return fields;
}

/** Returns the fields of a `match` or a `set-field`, as written. */
export function readFields(object: ModelData, context: CompileContext): KnownField[] {
  const fields: KnownField[] = [];
  for (const member in object) {
    for (const binding of BINDINGS_BY_MEMBER.get(member) ?? NO_BINDINGS) {
      const field = readField(object, binding, context);
      if (field && !findField(fields, field.field)) fields.push(field);
    }
  }
  for (const item of itemsIn(object, 'extension-list')) {
    for (const field of readExtension(item, context)) {
      const twin = findField(fields, field.field);
      if (!twin) fields.push(field);
      else if (twin.value !== field.value || twin.mask !== field.mask)
        throw new InvalidRule(`"${leafOf(field.field)}" is matched twice, with different values`);
    }
  }
  const vlan = objectIn(objectIn(object, 'vlan-match'), 'vlan-id');
  if (vlan) fields.push(readVlan(vlan));
  return fields;
}

/** Returns the leaf that a client writes for a field. */
export function leafOf(field: string): string {
  if (field === 'vlan_vid') return 'vlan-match/vlan-id';
  return [...BINDINGS, ...EXTENSION_BINDINGS].find((binding) => binding.field === field)?.value.join('/') ?? field;
}

export function describePrerequisite({ field, values, bit }: Prerequisite): string {
  const wanted = bit === undefined ? (values?.join(' or ') ?? '') : 'with vlan-id-present true';
  return `"${leafOf(field)}" ${wanted}`.trim();
}

const IP_VERSIONS: ReadonlyMap<string | undefined, number> = new Map([
  ['ipv4', EtherType.IPV4],
  ['ipv6', EtherType.IPV6],
]);

/**
 * Adds `ct_nw_proto`, for which the model has no leaf. Without it, Open vSwitch leaves a connection's ports out of its
 * dumps.
 */
function withOriginalProtocol(fields: readonly KnownField[]): readonly KnownField[] {
  const port = findField(fields, 'ct_tp_src') ?? findField(fields, 'ct_tp_dst');
  if (!port) return fields;
  const value = findField(fields, 'ip_proto')?.value;
  if (!value) throw new InvalidRule(`match "${leafOf(port.field)}" needs "${leafOf('ip_proto')}" in the same match`);
  return [...fields, { field: 'ct_nw_proto', value }];
}

const lacking = (leaf: string, needs: Prerequisite): InvalidRule =>
  new InvalidRule(`match "${leaf}" needs ${describePrerequisite(needs)} in the same match`);

export function compileMatch(given: ModelData | undefined, context: CompileContext): Match {
  const object = given ?? {};
  const fields = readFields(object, context);
  const match = normalMatch(withOriginalProtocol(fields));
  for (const { field } of fields) {
    const { needs } = FIELDS[field];
    if (needs && !satisfies(match, needs)) throw lacking(leafOf(field), needs);
  }
  const ethertype = IP_VERSIONS.get(stringIn(objectIn(object, 'ip-match'), 'ip-proto'));
  const needs = ethertype !== undefined && { ...NEEDS_IP, values: [ethertype] };
  if (needs && !satisfies(match, needs)) throw lacking('ip-match/ip-proto', needs);
  return match;
}
