import { expect, test } from 'vitest';
import { formatIpv4, formatIpv6, formatMac, parseIpv6, prefixLength } from '../../src/openflow/addresses.js';

test.each(['::', '::1', '1::', '2001:db8::1:0:0:1', '2001:0:0:1::1', '2001:db8:0:1:1:1:1:1', '0:1:2:3:4:5:6:0'])(
  '%s is printed as RFC 5952 has it',
  (text) => expect(formatIpv6(parseIpv6(text))).toBe(text),
);

test('addresses keep their highest and lowest bits', () => {
  expect([formatMac(0xff0001800affn), formatIpv4(0xff00800an)]).toEqual(['ff:00:01:80:0a:ff', '255.0.128.10']);
});

test('only a mask of leading ones has a prefix length', () => {
  const masks = [0n, 0x80000000n, 0xffffff00n, 0xffffffffn, 0x7fffff00n, 0xff00ff00n, 1n];
  expect(masks.map((mask) => prefixLength(mask, 32))).toEqual([0, 1, 24, 32, undefined, undefined, undefined]);
});
