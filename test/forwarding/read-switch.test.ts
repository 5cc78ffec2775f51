import { expect, test } from 'vitest';
import { flowRule } from '../../src/forwarding/rules/rule.js';
import { ruleOfDumped } from '../../src/forwarding/sync/read-switch.js';
import { CodecError, Writer } from '../../src/openflow/codec/bytes.js';
import { DumpedFlow } from '../../src/openflow/codec/flow-bytes.js';
import { type Flow, flowStats } from '../../src/openflow/messages/flow.js';

const FLOW: Flow = {
  tableId: 3,
  priority: 0x1234,
  cookie: 77n,
  idleTimeout: 5,
  hardTimeout: 6,
  flags: 1,
  match: [
    { field: 'eth_type', value: 0x800n },
    { field: 'ip_proto', value: 6n },
    { field: 'ipv4_dst', value: 0x0a000000n, mask: 0xffffff00n },
  ],
  instructions: [{ type: 'apply_actions', actions: [{ type: 'output', port: 2, maxLength: 0 }] }],
};
const COUNTERS = { durationSec: 8, durationNsec: 9, packetCount: 10n, byteCount: 2n ** 63n };
const RULE = flowRule(FLOW);
const expected = [(key) => (key === RULE.key ? RULE : undefined)];

function dumpOf(flow: Flow): Buffer {
  const writer = new Writer();
  flowStats.write(writer, { ...flow, ...COUNTERS });
  return writer.finish();
}

test('a dumped flow that config has is recognised without decoding, in any order of its match fields', () => {
  const flows = DumpedFlow.allIn(Buffer.concat([dumpOf(FLOW), dumpOf({ ...FLOW, match: FLOW.match.toReversed() })]));
  expect(flows.map((flow) => ruleOfDumped(flow, expected) === RULE)).toEqual([true, true]);
  expect(flows.map((flow) => flow.counters())).toEqual([COUNTERS, COUNTERS]);
});

test('whichever bit of a dumped flow differs, the shortcut reads it as decoding does', () => {
  const outcome = (read) => {
    try {
      return read().canonical;
    } catch (error) {
      if (error instanceof CodecError) return 'undecodable';
      throw error;
    }
  };
  for (let bit = 16; bit < dumpOf(FLOW).length * 8; bit++) {
    const data = dumpOf(FLOW);
    data[bit >> 3] ^= 1 << (bit & 7);
    const [flow] = DumpedFlow.allIn(data);
    expect(
      outcome(() => ruleOfDumped(flow, expected)),
      `bit ${bit}`,
    ).toBe(outcome(() => flowRule(flow.decode())));
  }
});

test('a dump that ends inside a flow is refused', () => {
  for (let length = 1; length < dumpOf(FLOW).length; length++)
    expect(() => DumpedFlow.allIn(dumpOf(FLOW).subarray(0, length))).toThrow(CodecError);
});
