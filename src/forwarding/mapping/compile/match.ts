import { booleanIn, listIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import { prefixMask } from '../../../openflow/addresses.js';
import { EtherType, VLAN_PRESENT } from '../../../openflow/constants.js';
import { FIELDS } from '../../../openflow/fields.js';
import { findField, type KnownField, type Match, normalMatch } from '../../../openflow/match.js';
import { NEEDS_IP, type Prerequisite, satisfies } from '../../../openflow/prerequisites.js';
import type { Data, DataObject } from '../../../yang/data/data.js';
import { BINDINGS, type Binding, EXTENSION_BINDINGS, registerBinding, registerOf } from './bindings.js';
import type { CompileContext } from './context.js';
import { InvalidRule, required } from './invalid.js';

/** By the top member that they read, so that a match costs only the members it has. */
const BINDINGS_BY_MEMBER: Map<string | undefined, Binding[]> = new Map();
for (const binding of BINDINGS) {
  for (const member of new Set([binding.value[0], binding.mask?.[0]])) {
    BINDINGS_BY_MEMBER.set(member, [...(BINDINGS_BY_MEMBER.get(member) ?? []), binding]);
  }
}

function leafAt(object: ModelData, path: readonly string[]): string | undefined {
  let value: Data | undefined = object;
  for (const member of path) value = (value as DataObject | undefined)?.[member];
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

function readVlan(vlan: ModelData): KnownField {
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
  const bindings = register
    ? [registerBinding(registerOf(required(stringIn(register, 'reg'), 'nxm-nx-reg/reg'))), ...EXTENSION_BINDINGS]
    : EXTENSION_BINDINGS;
  const fields = bindings.flatMap((binding) => readField(extension, binding, context) ?? []);
  if (fields.length === 0) throw new InvalidRule(`extension "${item['extension-key']}" holds no field with a value`);
  return fields;
}

/** The fields of a `match` or a `set-field`, as written. */
export function readFields(object: ModelData, context: CompileContext): KnownField[] {
  const fields: KnownField[] = [];
  for (const member in object) {
    for (const binding of BINDINGS_BY_MEMBER.get(member) ?? []) {
      const field = readField(object, binding, context);
      if (field && !findField(fields, field.field)) fields.push(field);
    }
  }
  for (const item of listIn(object, 'extension-list') ?? []) {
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

/** The leaf that a client writes for a field. */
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

/** The model has no leaf for it, and Open vSwitch would leave the ports of a connection out of its dumps without it. */
function originalProtocol(fields: readonly KnownField[]): KnownField[] {
  const port = findField(fields, 'ct_tp_src') ?? findField(fields, 'ct_tp_dst');
  if (!port) return [];
  const value = findField(fields, 'ip_proto')?.value;
  if (!value) throw new InvalidRule(`match "${leafOf(port.field)}" needs "${leafOf('ip_proto')}" in the same match`);
  return [{ field: 'ct_nw_proto', value }];
}

export function compileMatch(given: ModelData | undefined, context: CompileContext): Match {
  const object = given ?? {};
  const fields = readFields(object, context);
  const match = normalMatch([...fields, ...originalProtocol(fields)]);
  const check = (leaf: () => string, needs: Prerequisite | undefined): void => {
    if (needs && !satisfies(match, needs))
      throw new InvalidRule(`match "${leaf()}" needs ${describePrerequisite(needs)} in the same match`);
  };
  for (const { field } of fields) check(() => leafOf(field), FIELDS[field].needs);
  const ethertype = IP_VERSIONS.get(stringIn(objectIn(object, 'ip-match'), 'ip-proto'));
  if (ethertype !== undefined) check(() => 'ip-match/ip-proto', { ...NEEDS_IP, values: [ethertype] });
  return match;
}
