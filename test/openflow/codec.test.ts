import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { type Action, formatAction } from '../../src/openflow/actions.js';
import { packMessages, toWire } from '../../src/openflow/codec/batch.js';
import { CodecError } from '../../src/openflow/codec/bytes.js';
import { Framer } from '../../src/openflow/codec/framer.js';
import { FIELDS, type FieldName } from '../../src/openflow/fields.js';
import type { Match } from '../../src/openflow/match.js';
import { errorByName, errorName } from '../../src/openflow/messages/errors.js';
import { decodeMessage, encodeMessage, type Message } from '../../src/openflow/messages/message.js';
import { flowMod, SAMPLES } from './samples.js';

function printed(message: Message): string {
  const text = execFileSync('ovs-ofctl', ['--no-names', 'ofp-print', encodeMessage(message).toString('hex'), '1'], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  return text.replace(/\s+/g, ' ').trim();
}

const roundTrip = (message: Message) => decodeMessage(encodeMessage(message, 7)).message;
const nameOf = (message: Message) => ('body' in message ? `${message.type} ${message.body.type}` : message.type);

describe('messages', () => {
  test('the samples cover all 30 message types, both bundle messages, and all 15 multipart types both ways', () => {
    expect(new Set(SAMPLES.map(([message]) => nameOf(message))).size).toBe(28 + 2 + 15 * 2);
  });

  test.each(SAMPLES.map(([message, expected]) => ({ name: nameOf(message), message, expected })))(
    '$name reads as meant, to ovs-ofctl and to us',
    ({ message, expected }) => {
      expect(printed(message)).toMatch(expected);
      expect(roundTrip(message)).toEqual(message);
    },
  );

  test('a batch is the same bytes as its messages encoded one by one', () => {
    const mods = [flowMod(), flowMod({ priority: 2 })];
    const inBundle = (message, xid) =>
      encodeMessage(
        {
          type: 'bundle_add',
          bundleId: 9,
          flags: 3,
          message: encodeMessage(message, xid),
          properties: Buffer.alloc(0),
        },
        xid,
      );
    expect(
      packMessages(
        mods.map((mod) => toWire(mod)),
        5,
      ),
    ).toEqual(Buffer.concat(mods.map((mod, index) => encodeMessage(mod, 5 + index))));
    expect(
      packMessages(
        mods.map((mod) => toWire(mod)),
        5,
        { id: 9, flags: 3 },
      ),
    ).toEqual(Buffer.concat(mods.map((mod, index) => inBundle(mod, 5 + index))));
  });
});

describe('match fields', () => {
  const withPrerequisites = (name: string): Match => {
    const { needs } = FIELDS[name];
    if (!needs) return [];
    const isIcmpv6 = needs.values?.[0] === 58;
    const earlier = isIcmpv6 ? [{ field: 'eth_type', value: 0x86ddn }] : withPrerequisites(needs.field);
    return [...earlier, { field: needs.field, value: BigInt(needs.values?.[0] ?? needs.bit ?? 1) }] as Match;
  };

  // Open vSwitch has no in_phy_port, pbb_isid or ipv6_exthdr, so those are checked by their bytes below.
  test.each<[FieldName, bigint, bigint | undefined, string]>([
    ['in_port', 5n, undefined, 'in_port=5'],
    ['metadata', 2n ** 63n, 2n ** 63n + 1n, 'metadata=0x8000000000000000/0x8000000000000001'],
    ['eth_dst', 0x010000000000n, 0x010000000000n, 'dl_dst=01:00:00:00:00:00/01:00:00:00:00:00'],
    ['eth_src', 0xa0b0c0d0e0fn, undefined, 'dl_src=0a:0b:0c:0d:0e:0f'],
    ['eth_type', 0x88ccn, undefined, 'dl_type=0x88cc'],
    ['vlan_vid', 0x1000n, 0x1f00n, 'vlan_tci=0x1000/0x1f00'],
    ['vlan_pcp', 5n, undefined, 'dl_vlan_pcp=5'],
    ['ip_dscp', 10n, undefined, 'nw_tos=40'],
    ['ip_ecn', 2n, undefined, 'nw_ecn=2'],
    ['ip_proto', 47n, undefined, 'nw_proto=47'],
    ['ipv4_src', 0x0a000000n, 0xff000000n, 'nw_src=10.0.0.0/8'],
    ['ipv4_dst', 0x0a000001n, 0xff0000ffn, 'nw_dst=10.0.0.1/255.0.0.255'],
    ['tcp_src', 80n, undefined, 'tcp,tp_src=80'],
    ['tcp_dst', 0x100n, 0xff00n, 'tcp,tp_dst=0x100/0xff00'],
    ['udp_src', 53n, undefined, 'udp,tp_src=53'],
    ['udp_dst', 53n, undefined, 'udp,tp_dst=53'],
    ['sctp_src', 9n, undefined, 'sctp,tp_src=9'],
    ['sctp_dst', 9n, undefined, 'sctp,tp_dst=9'],
    ['icmpv4_type', 8n, undefined, 'icmp,icmp_type=8'],
    ['icmpv4_code', 1n, undefined, 'icmp,icmp_code=1'],
    ['arp_op', 2n, undefined, 'arp_op=2'],
    ['arp_spa', 0x0a000000n, 0xffff0000n, 'arp_spa=10.0.0.0/16'],
    ['arp_tpa', 0x0a000002n, undefined, 'arp_tpa=10.0.0.2'],
    ['arp_sha', 1n, 0xffn, 'arp_sha=00:00:00:00:00:01/00:00:00:00:00:ff'],
    ['arp_tha', 2n, undefined, 'arp_tha=00:00:00:00:00:02'],
    ['ipv6_src', 0x2001n << 112n, 0xffffn << 112n, 'ipv6_src=2001::/16'],
    ['ipv6_dst', (0xfe80n << 112n) + 1n, undefined, 'ipv6_dst=fe80::1'],
    ['ipv6_flabel', 0x12340n, 0xffff0n, 'ipv6_label=0x12340/0xffff0'],
    ['icmpv6_type', 128n, undefined, 'icmp6,icmp_type=128'],
    ['icmpv6_code', 3n, undefined, 'icmp6,icmp_code=3'],
    ['ipv6_nd_target', 0x10001n, undefined, 'nd_target=::0.1.0.1'],
    ['ipv6_nd_sll', 3n, undefined, 'nd_sll=00:00:00:00:00:03'],
    ['ipv6_nd_tll', 4n, undefined, 'nd_tll=00:00:00:00:00:04'],
    ['mpls_label', 99n, undefined, 'mpls_label=99'],
    ['mpls_tc', 3n, undefined, 'mpls_tc=3'],
    ['mpls_bos', 1n, undefined, 'mpls_bos=1'],
    ['tunnel_id', 0x10n, 0xf0n, 'tun_id=0x10/0xf0'],
    ['tcp_flags', 2n, 0x12n, 'tcp_flags=+syn-ack'],
    ['tun_src', 0x01020304n, undefined, 'tun_src=1.2.3.4'],
    ['tun_dst', 0x01020304n, undefined, 'tun_dst=1.2.3.4'],
  ])('%s', (field, value, mask, expected) => {
    const message = flowMod({ match: [...withPrerequisites(field), { field, value, mask }] });
    expect(printed(message)).toContain(expected);
    expect(roundTrip(message)).toEqual(message);
  });

  test.each<[Match[0], string]>([
    [{ field: 'in_phy_port', value: 5n }, '8000020400000005'],
    [{ field: 'pbb_isid', value: 0xabcd00n, mask: 0xffff00n }, '80004b06abcd00ffff00'],
    [{ field: 'ipv6_exthdr', value: 0x101n, mask: 0x10fn }, '80004f040101010f'],
  ])('$field has the bytes of the specification', (field, hex) => {
    expect(encodeMessage(flowMod({ match: [field] })).toString('hex', 52)).toMatch(new RegExp(`^${hex}0*$`));
  });

  test('the 40 basic fields have the codes 0 to 39, and each survives with any value and mask', () => {
    const basic = Object.values(FIELDS)
      .filter(({ oxmClass, code }) => oxmClass === 0x8000 && code < 40)
      .sort((a, b) => a.keyRank - b.keyRank);
    expect(basic.map(({ code }) => code)).toEqual([...Array(40).keys()]);
    const field = fc.constantFrom(...basic).chain(({ name, allOnes }) =>
      fc.record({
        field: fc.constant(name),
        value: fc.bigInt(0n, allOnes),
        mask: fc.option(fc.bigInt(0n, allOnes), { nil: undefined }),
      }),
    );
    fc.assert(
      fc.property(fc.array(field), (match) => void expect(roundTrip(flowMod({ match }))).toEqual(flowMod({ match }))),
      { seed: 1 },
    );
  });
});

describe('actions and instructions', () => {
  const actions: Action[] = [
    { type: 'output', port: 0xfffffffd, maxLength: 60 },
    { type: 'set_nw_ttl', ttl: 9 },
    { type: 'dec_nw_ttl' },
    { type: 'set_field', field: { field: 'eth_dst', value: 5n } },
    { type: 'push_vlan', ethertype: 0x8100 },
    { type: 'pop_vlan' },
    { type: 'push_mpls', ethertype: 0x8847 },
    { type: 'set_mpls_ttl', ttl: 8 },
    { type: 'dec_mpls_ttl' },
    { type: 'pop_mpls', ethertype: 0x800 },
    { type: 'set_queue', queueId: 7 },
    { type: 'group', groupId: 6 },
  ];

  test('read as meant, and print as ovs-ofctl prints them', () => {
    const message = flowMod({
      match: [{ field: 'eth_type', value: 0x800n }],
      instructions: [
        { type: 'meter', meterId: 1 },
        { type: 'apply_actions', actions },
        { type: 'clear_actions' },
        { type: 'write_actions', actions: [{ type: 'output', port: 2, maxLength: 0 }] },
        { type: 'write_metadata', metadata: 1n, mask: 3n },
        { type: 'goto_table', tableId: 4 },
      ],
    });
    expect(printed(message)).toContain(
      `actions=meter:1,${actions.map(formatAction)},clear_actions,write_actions(output:2),write_metadata:0x1/0x3,goto_table:4`,
    );
    expect(roundTrip(message)).toEqual(message);
  });

  test.each<[Action, string]>([
    [{ type: 'copy_ttl_out' }, '000b000800000000'],
    [{ type: 'copy_ttl_in' }, '000c000800000000'],
    [{ type: 'push_pbb', ethertype: 0x88e7 }, '001a000888e70000'],
    [{ type: 'pop_pbb' }, '001b000800000000'],
  ])('$type, which Open vSwitch lacks, has the bytes of the specification', (action, hex) => {
    expect(
      encodeMessage(flowMod({ instructions: [{ type: 'apply_actions', actions: [action] }] })).toString('hex', 64),
    ).toBe(hex);
  });

  test('unknown experimenter parts pass through as bytes', () => {
    const data = Buffer.from('0102030405060708', 'hex');
    const message = flowMod({
      match: [{ field: 'unknown', oxmClass: 0xffff, code: 42, hasMask: true, data }],
      instructions: [
        { type: 'experimenter', experimenter: 1, data },
        {
          type: 'apply_actions',
          actions: [
            { type: 'experimenter', experimenter: 2, data },
            { type: 'unknown', code: 99, data: data.subarray(4) },
          ],
        },
      ],
    });
    expect(roundTrip(message)).toEqual(message);
  });
});

test('errors have the names that ovs-ofctl gives them', () => {
  const renamed = (name: string) =>
    name
      .replace('EXPERIMENTER', 'VENDOR')
      .replace(/^OFPBRC_BAD_MULTIPART$/, 'OFPBRC_BAD_STAT')
      .replace('SLAVE', 'SECONDARY');
  const lastCodes = [1, 13, 15, 8, 11, 7, 14, 4, 2, 2, 2, 2, 11, 1];
  const bodies = [
    ...lastCodes.flatMap((last, errorType) => Array.from({ length: last + 1 }, (_, code) => ({ errorType, code }))),
    ...Array.from({ length: 16 }, (_, index) => ({ errorType: 0xffff, code: 2300 + index, experimenter: 0x4f4e4600 })),
  ];
  for (const body of bodies) {
    const data = encodeMessage({ type: 'barrier_request' });
    const theirs = /: (OFP\w+)/.exec(printed({ type: 'error', ...body, data }))?.[1] ?? '';
    expect(renamed(errorName(body))).toBe(
      renamed(theirs.replace(/BRC_BAD_SUBTYPE|(BAC)_BAD_VENDOR_TYPE/, (_, family = 'BRC') => `${family}_BAD_EXP_TYPE`)),
    );
    expect(errorByName(errorName(body), data)).toEqual({ ...body, data });
  }
  expect(errorName({ errorType: 5, code: 99 })).toBe('OFPET_FLOW_MOD_FAILED(99)');
});

describe('limits', () => {
  test.each([
    { priority: 65536 },
    { priority: -1 },
    { priority: 1.5 },
    { cookie: 2n ** 64n },
    { cookie: -1n },
    { tableId: 256 },
    { match: [{ field: 'eth_src', value: 2n ** 48n }] },
  ])('a value that does not fit is an error, never wrapped: %o', (more) =>
    expect(() => encodeMessage(flowMod(more))).toThrow(CodecError),
  );

  test('a message over 65,535 bytes is an error', () => {
    expect(encodeMessage({ type: 'echo_request', data: Buffer.alloc(65527) })).toHaveLength(65535);
    expect(() => encodeMessage({ type: 'echo_request', data: Buffer.alloc(65528) })).toThrow(
      /65536 bytes.*limited to 65535/,
    );
  });

  test('an inner length cannot reach past its message', () => {
    const frame = encodeMessage(flowMod({ match: [{ field: 'in_port', value: 1n }] }));
    frame.writeUInt16BE(100, 50);
    expect(() => decodeMessage(Buffer.concat([frame, Buffer.alloc(200)]).subarray(0, frame.length))).toThrow(
      /only \d+ remain/,
    );
  });

  test('a damaged message decodes or is a CodecError, and nothing else', () => {
    const damage = fc.record({
      sample: fc.constantFrom(...SAMPLES),
      edits: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }),
      cut: fc.nat(24),
    });
    const outcomes = new Set<string>();
    fc.assert(
      fc.property(damage, ({ sample, edits, cut }) => {
        const whole = encodeMessage(sample[0]);
        const frame = whole.subarray(0, Math.max(8, whole.length - cut));
        for (const [at, byte] of edits) frame[at % frame.length] = byte;
        frame.writeUInt16BE(frame.length, 2);
        try {
          outcomes.add(typeof decodeMessage(frame));
        } catch (error) {
          outcomes.add(error.constructor.name);
        }
      }),
      { seed: 1, numRuns: 20_000 },
    );
    expect([...outcomes].sort()).toEqual(['CodecError', 'object']);
  });

  test('the framer gives the same messages wherever the stream is cut', () => {
    const frames = SAMPLES.slice(0, 12).map(([message]) => encodeMessage(message));
    const stream = Buffer.concat(frames);
    for (let cut = 0; cut <= stream.length; cut++) {
      const framer = new Framer();
      const hex = [...framer.push(stream.subarray(0, cut)), ...framer.push(stream.subarray(cut))].map((frame) =>
        frame.toString('hex'),
      );
      expect(hex).toEqual(frames.map((frame) => frame.toString('hex')));
    }
  });
});
