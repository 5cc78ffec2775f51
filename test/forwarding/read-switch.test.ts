import { expect, test } from 'vitest';
import { flowRule, formatRule, sameRule } from '../../src/forwarding/rules/rule.js';
import { ruleOfDumped } from '../../src/forwarding/sync/read-switch.js';
import { CodecError, Writer } from '../../src/openflow/codec/bytes.js';
import { DumpedFlow, instructionsIn } from '../../src/openflow/codec/flow-bytes.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../src/openflow/constants.js';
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

/** This is how Open vSwitch reports `reg0=5,reg1=0x10/0xf0,reg3=7` in OpenFlow 1.5. */
const WITH_PAIRS: Flow = {
  ...FLOW,
  match: [
    ...FLOW.match,
    { field: 'xreg0', value: 0x5_0000_0010n, mask: 0xffffffff_000000f0n },
    { field: 'xreg1', value: 7n, mask: 0xffffffffn },
    { field: 'xreg2', value: 0x8_0000_0009n },
  ],
};
const IN_15 = flowRule(WITH_PAIRS, OPENFLOW_1_5);
const expecting = (rule) => [(key) => (key === rule.key ? rule : undefined)];

function dumpOf(flow: Flow, version = OPENFLOW_1_3): Buffer {
  const writer = new Writer(version);
  flowStats.write(writer, { ...flow, ...COUNTERS });
  return writer.finish();
}

test('a dumped flow that config has is recognised without decoding, in any order of its match fields', () => {
  const flows = DumpedFlow.allIn(Buffer.concat([dumpOf(FLOW), dumpOf({ ...FLOW, match: FLOW.match.toReversed() })]));
  expect(flows.map((flow) => ruleOfDumped(flow, expecting(RULE)) === RULE)).toEqual([true, true]);
  expect(flows.map((flow) => flow.counters())).toEqual([COUNTERS, COUNTERS]);
});

test('in OpenFlow 1.5 it is recognised with its registers in pairs, and its counters are read', () => {
  const [flow] = DumpedFlow.allIn(dumpOf(WITH_PAIRS, OPENFLOW_1_5), OPENFLOW_1_5);
  expect([ruleOfDumped(flow, expecting(IN_15)) === IN_15, flow.counters()]).toEqual([true, COUNTERS]);
});

test('a flow that the switch shows in another spelling is decoded once, and a change to it still shows', () => {
  const withLength = (port: number, maxLength: number): DumpedFlow => {
    const instructions = [{ type: 'apply_actions', actions: [{ type: 'output', port, maxLength }] }] as const;
    return DumpedFlow.allIn(dumpOf({ ...FLOW, instructions }))[0];
  };
  const rule = flowRule(FLOW);
  const [first, second, changed] = [withLength(2, 99), withLength(2, 99), withLength(3, 99)].map((flow) =>
    ruleOfDumped(flow, expecting(rule)),
  );
  expect([first === rule, sameRule(first, rule), second === rule]).toEqual([false, true, true]);
  expect(formatRule(changed)).toMatch(/actions=output:3$/);
});

test.each([
  ['1.3', FLOW, RULE, OPENFLOW_1_3],
  ['1.5', WITH_PAIRS, IN_15, OPENFLOW_1_5],
])('whichever bit of a flow dumped in %s differs, the shortcut reads it as decoding does', (_, sent, rule, version) => {
  const outcome = (read) => {
    try {
      return read().canonical;
    } catch (error) {
      if (error instanceof CodecError) return 'undecodable';
      throw error;
    }
  };
  const { length } = dumpOf(sent, version);
  // The shortcut does not read the statistics of OpenFlow 1.5, which lie before the instructions.
  const [statisticsEnd, statisticsBytes] = [length - instructionsIn(rule.wire).length, 40];
  const isStatistic = (byte: number) =>
    version === OPENFLOW_1_5 && byte < statisticsEnd && byte >= statisticsEnd - statisticsBytes;
  for (let bit = 16; bit < length * 8; bit++) {
    if (isStatistic(bit >> 3)) continue;
    const data = dumpOf(sent, version);
    data[bit >> 3] ^= 1 << (bit & 7);
    const [flow] = DumpedFlow.allIn(data, version);
    expect(
      outcome(() => ruleOfDumped(flow, expecting(rule))),
      `bit ${bit}`,
    ).toBe(outcome(() => flowRule(flow.decode(), version)));
  }
});

test('a dump that ends inside a flow is refused', () => {
  for (let length = 1; length < dumpOf(FLOW).length; length++)
    expect(() => DumpedFlow.allIn(dumpOf(FLOW).subarray(0, length))).toThrow(CodecError);
});
