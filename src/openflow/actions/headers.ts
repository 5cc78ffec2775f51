import { formatHex } from '../addresses.js';
import { type Layout, list, pad, struct, u8, u16 } from '../codec/layout.js';
import { EtherType } from '../constants.js';
import { NEEDS_IP, NEEDS_MPLS, NEEDS_PBB, NEEDS_VLAN } from '../prerequisites.js';
import type { Span } from '../text/span.js';
import { decimal, uint8, uint16 } from '../text/values.js';
import { type ActionLeaves, type ActionRow, bare, nicira, row } from './row.js';

// Actions that push and pop headers, and change their time to live.

/** A row without its example. */
type StandardRow<T> = Omit<ActionRow<T>, 'example'> & { readonly yang: ActionLeaves<T> };

function withoutArgument(code: number, container: string, ...keywords: [string, ...string[]]): StandardRow<object> {
  const body = struct({ _pad: pad(4) });
  return { forms: [{ code, body }], ...bare(...keywords), inSet: true, yang: { container, leaves: {} } };
}

const withTtl = struct({ ttl: u8, _pad: pad(3) });

/** An empty `allowed` accepts any Ethertype. */
function withEthertype(
  code: number,
  container: string,
  keyword: string,
  allowed: readonly number[],
): StandardRow<{ readonly ethertype: number }> {
  const ethertypeOf = (span: Span): number =>
    allowed.length === 0 || allowed.includes(uint16(span))
      ? uint16(span)
      : span.expected(allowed.map((each) => formatHex(each)).join(' or '));
  return {
    forms: [{ code, body: struct({ ethertype: u16, _pad: pad(2) }) }],
    keywords: [keyword],
    parse: (value) => ({ ethertype: ethertypeOf(value) }),
    print: ({ ethertype }) => `${keyword}:${formatHex(ethertype, 4)}`,
    inSet: true,
    yang: { container, leaves: { ethertype: 'ethernet-type' } },
  };
}

const SERVICE_VLAN = 0x88a8;

const controllerIds: Layout<{ readonly controllerIds: readonly number[] }> = {
  read(reader) {
    const count = reader.uint(2);
    reader.skip(4);
    return { controllerIds: list(u16, count).read(reader) };
  },
  write(writer, action) {
    writer.uint(2, action.controllerIds.length);
    writer.zeros(4);
    list(u16).write(writer, action.controllerIds);
  },
};

export const HEADER_ROWS = {
  push_vlan: row({
    ...withEthertype(17, 'push-vlan-action', 'push_vlan', [EtherType.VLAN, SERVICE_VLAN]),
    example: 'actions=push_vlan:0x88a8',
  }),
  pop_vlan: row({
    ...withoutArgument(18, 'pop-vlan-action', 'pop_vlan', 'strip_vlan'),
    needs: NEEDS_VLAN,
    example: 'dl_vlan=5 actions=pop_vlan',
  }),
  push_mpls: row({
    ...withEthertype(19, 'push-mpls-action', 'push_mpls', [EtherType.MPLS, EtherType.MPLS_MULTICAST]),
    example: 'ip actions=push_mpls:0x8847',
  }),
  pop_mpls: row({
    ...withEthertype(20, 'pop-mpls-action', 'pop_mpls', []),
    needs: NEEDS_MPLS,
    example: 'mpls actions=pop_mpls:0x0800',
  }),
  push_pbb: row({
    ...withEthertype(26, 'push-pbb-action', 'push_pbb', []),
    example: 'actions=push_pbb:0x88e7',
    notInOvs: true,
  }),
  pop_pbb: row({
    ...withoutArgument(27, 'pop-pbb-action', 'pop_pbb'),
    needs: NEEDS_PBB,
    example: 'dl_type=0x88e7 actions=pop_pbb',
    notInOvs: true,
  }),
  copy_ttl_out: row({
    ...withoutArgument(11, 'copy-ttl-out', 'copy_ttl_out'),
    example: 'actions=copy_ttl_out',
    notInOvs: true,
  }),
  copy_ttl_in: row({
    ...withoutArgument(12, 'copy-ttl-in', 'copy_ttl_in'),
    example: 'actions=copy_ttl_in',
    notInOvs: true,
  }),
  set_mpls_ttl: row({
    forms: [{ code: 15, body: withTtl }],
    keywords: ['set_mpls_ttl'],
    parse: (value) => ({ ttl: uint8(value) }),
    print: ({ ttl }) => `set_mpls_ttl(${ttl})`,
    needs: NEEDS_MPLS,
    inSet: true,
    yang: { container: 'set-mpls-ttl-action', leaves: { ttl: 'mpls-ttl' } },
    example: 'mpls actions=set_mpls_ttl(9)',
  }),
  dec_mpls_ttl: row({
    ...withoutArgument(16, 'dec-mpls-ttl', 'dec_mpls_ttl'),
    needs: NEEDS_MPLS,
    example: 'mpls actions=dec_mpls_ttl',
  }),
  set_nw_ttl: row({
    forms: [{ code: 23, body: withTtl }],
    keywords: ['mod_nw_ttl', 'set_nw_ttl'],
    parse: (value) => ({ ttl: uint8(value) }),
    print: ({ ttl }) => `mod_nw_ttl:${ttl}`,
    needs: NEEDS_IP,
    inSet: true,
    yang: { container: 'set-nw-ttl-action', leaves: { ttl: 'nw-ttl' } },
    example: 'ip actions=mod_nw_ttl:64',
  }),
  /**
   * OVN's `dec_ttl()` notifies no controller of an expiry. `ovs-ofctl` prints it that way, but would parse it as
   * `dec_ttl`.
   */
  nx_dec_ttl_cnt_ids: row({
    forms: [nicira(21, controllerIds)],
    keywords: ['dec_ttl'],
    parse: (value, { key }) =>
      value.start === key.end ? undefined : { controllerIds: value.words().map((id) => decimal(id, 0xffff)) },
    print: (action) => `dec_ttl(${action.controllerIds})`,
    needs: NEEDS_IP,
    inSet: true,
    example: 'ip actions=dec_ttl(1,2)',
  }),
  dec_nw_ttl: row({
    ...withoutArgument(24, 'dec-nw-ttl', 'dec_ttl'),
    needs: NEEDS_IP,
    example: 'ipv6 actions=dec_ttl',
  }),
};
