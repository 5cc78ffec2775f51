import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CodecError } from '../../src/openflow/index.js';
import { decodeFrame, encodeFrame } from '../../src/packet/index.js';
import { ethernet, ipv4, ipv6, SAMPLES, udp } from './samples.js';

const frames = SAMPLES.map(([, frame]) => encodeFrame(frame));

test.each(SAMPLES)('%s is decoded as it was written, and encoded again to the same bytes', (_, frame) => {
  const bytes = encodeFrame(frame);
  const decoded = decodeFrame(Buffer.concat([bytes, Buffer.alloc(18)]));
  expect(decoded).toMatchObject(frame);
  expect([decoded.fault, encodeFrame(decoded)]).toEqual([undefined, bytes]);
});

test('a frame that is cut anywhere says so, and keeps the headers before the cut', () => {
  for (const frame of frames)
    for (let length = 0; length < frame.length; length++)
      expect(decodeFrame(frame.subarray(0, length)).fault?.kind).toBe('truncated');
  expect(decodeFrame(encodeFrame({ ethernet, ipv4, udp, payload: Buffer.alloc(900) }).subarray(0, 128))).toMatchObject({
    udp,
    payload: Buffer.alloc(86),
    fault: { header: 'ipv4', reason: 'it needs 928 bytes, and the frame has only 114 left' },
  });
});

test.each([
  [{ ipv4, udp }, 14, 0x65, 'ipv4'],
  [{ ipv4, udp }, 14, 0x44, 'ipv4'],
  [{ ipv4, udp }, 17, 19, 'ipv4'],
  [{ ipv4, udp }, 39, 7, 'udp'],
  [{ ipv4, tcp: udp }, 46, 0x40, 'tcp'],
  [{ ipv6, udp }, 14, 0x40, 'ipv6'],
  [SAMPLES[0][1], 19, 16, 'arp'],
])('a malformed header is named, and is not given (%#)', (frame, at, byte, header) => {
  const decoded = decodeFrame(encodeFrame({ ethernet, ...frame }).fill(byte, at, at + 1));
  expect([decoded.fault, decoded[header]]).toMatchObject([{ kind: 'malformed', header }, undefined]);
});

test('no damage makes decoding throw, and what decodes without a fault can be encoded', () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 43, 44, 51, 60, 255))));
  fc.assert(
    fc.property(fc.constantFrom(...frames), edits, (frame, changes) => {
      const damaged = Buffer.from(frame);
      for (const [at, byte] of changes) damaged[at % damaged.length] = byte;
      const decoded = decodeFrame(damaged);
      if (!decoded.fault) expect(decodeFrame(encodeFrame(decoded))).toEqual(decoded);
    }),
    { numRuns: Number(process.env.FUZZ_RUNS ?? 1000) },
  );
});

test('a fragment keeps its transport header in the payload', () => {
  const fragments = [
    { ipv4: { ...ipv4, moreFragments: true } },
    { ipv6: { ...ipv6, extensions: [{ type: 44, data: Buffer.from('000100000007', 'hex') }] } },
  ];
  for (const ip of fragments) {
    const decoded = decodeFrame(encodeFrame({ ethernet, ...ip, udp }));
    expect([decoded.udp, decoded.fault, decoded.payload.length]).toEqual([undefined, undefined, 8]);
  }
});

test.each([
  [{ ethernet: undefined }, 'frame.ethernet.destination is missing'],
  [{ ethernet: { ...ethernet, source: '02:00' } }, 'frame.ethernet.source: "02:00" is not a MAC address'],
  [{}, 'frame.ethernet.type is missing'],
  [{ vlans: [{ id: 1 }, { id: 4096 }] }, 'frame.vlans[1].id: 4096 does not fit in an unsigned 12-bit field'],
  [{ ipv4: { ...ipv4, source: '10.0.0.256' }, udp }, 'frame.ipv4.source: "10.0.0.256" is not an IPv4 address'],
  [{ ipv4 }, 'frame.ipv4.protocol is missing'],
  [{ ipv6 }, 'frame.ipv6.protocol is missing'],
  [
    { ipv6: { ...ipv6, extensions: [{ type: 0, data: Buffer.alloc(7) }] }, udp },
    'frame.ipv6.extensions[0].data: 7 bytes',
  ],
  [{ ipv4, tcp: { ...udp, options: Buffer.alloc(3) } }, 'frame.tcp.options: 3 bytes'],
  [{ ipv4, udp, payload: 'text' }, 'frame.payload: it is not a Buffer'],
  [{ ipv4, udp, payload: Buffer.alloc(65_510) }, 'frame.ipv4: 65538 bytes are more'],
  [{ ipv4, ipv6 }, 'both ipv4 and ipv6'],
  [{ ipv4, icmpv6: { type: 128 } }, 'icmpv6 needs ipv6'],
])('a frame that cannot be built is refused with the member (%#)', (frame, message) => {
  expect(() => encodeFrame({ ethernet, ...frame })).toThrow(message);
  expect(() => encodeFrame({ ethernet, ...frame })).toThrow(CodecError);
});
