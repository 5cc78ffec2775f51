import { listOf, type ModelData } from '../../../model/data.js';
import { prefixLength } from '../../../openflow/addresses.js';
import { VLAN_PRESENT } from '../../../openflow/constants.js';
import { OxmClass } from '../../../openflow/fields/row.js';
import { FIELDS } from '../../../openflow/fields.js';
import { findField, type KnownField, type Match, normalMatch } from '../../../openflow/match.js';
import type { Data } from '../../../yang/data/data.js';
import { BINDINGS, type Binding, EXTENSION_BINDINGS, registerBinding } from '../compile/bindings.js';
import { Omissions } from './omissions.js';

type MutableObject = Record<string, Data>;

const IP_ADDRESS = /^ipv[46]_(?:src|dst)$/;
/** The other leaves of the case that holds IPv6 prefixes. */
const BESIDE_IPV6_PREFIXES = /^ipv6_(?:flabel|exthdr|nd_)/;
const LAYER_3 = /^(?:ipv[46]|arp)_/;

function setLeaf(draft: MutableObject, [member = '', ...below]: readonly string[], value: Data): void {
  if (below.length === 0) draft[member] = value;
  else {
    draft[member] ??= {};
    setLeaf(draft[member] as MutableObject, below, value);
  }
}

function lengthOf({ field, mask }: KnownField): number | undefined {
  const { bits } = FIELDS[field];
  return mask === undefined ? bits : prefixLength(mask, bits);
}

function canHold(binding: Binding, field: KnownField): boolean {
  if (binding.field !== field.field) return false;
  return binding.syntax.isPrefix
    ? lengthOf(field) !== undefined
    : field.mask === undefined || binding.mask !== undefined;
}

function write(draft: MutableObject, { value, mask, syntax }: Binding, field: KnownField): MutableObject {
  setLeaf(
    draft,
    value,
    syntax.isPrefix ? `${syntax.format(field.value)}/${lengthOf(field)}` : syntax.format(field.value),
  );
  if (mask && field.mask !== undefined) setLeaf(draft, mask, syntax.format(field.mask));
  return draft;
}

function vlanData({ value, mask }: KnownField): ModelData | undefined {
  if (value === VLAN_PRESENT && mask === VLAN_PRESENT) return { 'vlan-id-present': true };
  // The model reads id 0 with the present bit as "any tag".
  if (mask !== undefined || value === VLAN_PRESENT) return undefined;
  return { 'vlan-id-present': (value & VLAN_PRESENT) !== 0n, 'vlan-id': Number(value & 0xfffn) };
}

function extensionData(field: KnownField): ModelData | undefined {
  const reg = FIELDS[field.field].yang?.register;
  const isRegister = reg !== undefined;
  const binding = isRegister ? registerBinding(field.field) : EXTENSION_BINDINGS.find((each) => canHold(each, field));
  // OpenDaylight has Ericsson's fields only as an option, and our model only in config.
  if (!binding || FIELDS[field.field].oxmClass === OxmClass.ERICSSON) return undefined;
  const extension = write(isRegister ? { 'nxm-nx-reg': { reg } } : {}, binding, field);
  const name = isRegister ? `nxm-nx-${field.field}` : binding.value[0];
  return { 'extension-key': `openflowplugin-extension-nicira-match:${name}-key`, extension };
}

/** The leaves for a connection's ports also imply its protocol, which is then the same as the packet's. */
function isImplied(protocol: KnownField, fields: Match): boolean {
  return (
    fields.some(({ field }) => field.startsWith('ct_tp_')) && findField(fields, 'ip_proto')?.value === protocol.value
  );
}

/** Returns the data of a `match`, or without `extensions` of a `set-field`. */
export function matchData(match: Match, omissions: Omissions = new Omissions(), { extensions = true } = {}): ModelData {
  const fields = normalMatch(match).flatMap((field) => (field.field === 'unknown' ? (omissions.omit() ?? []) : field));
  // A match takes its addresses as prefixes or with arbitrary masks, and the cases of that choice cannot be mixed.
  const isArbitrary = fields.some((field) => IP_ADDRESS.test(field.field) && lengthOf(field) === undefined);
  const fitsCase = (binding: Binding, { field, mask }: KnownField): boolean => {
    if (field === 'tun_src' || field === 'tun_dst')
      return (mask !== undefined || !extensions) && !fields.some((other) => LAYER_3.test(other.field));
    return !isArbitrary || (IP_ADDRESS.test(field) ? !binding.syntax.isPrefix : !BESIDE_IPV6_PREFIXES.test(field));
  };
  const draft: MutableObject = {};
  const extensionList: ModelData[] = [];
  for (const field of fields) {
    if (field.field === 'ct_nw_proto' && isImplied(field, fields)) continue;
    const vlan = field.field === 'vlan_vid' && vlanData(field);
    const binding = BINDINGS.find((each) => canHold(each, field) && fitsCase(each, field));
    const extension = !binding && extensions && extensionData(field);
    if (vlan) setLeaf(draft, ['vlan-match', 'vlan-id'], vlan);
    else if (binding) write(draft, binding, field);
    else if (extension) extensionList.push(extension);
    else omissions.omit();
  }
  return { ...draft, 'extension-list': listOf('extension-key', extensionList) };
}
