import { paddingTo8, type Reader, type Writer } from '../codec/bytes.js';
import { aligned, type Layout, list, mapped, pad, type Struct, sized, struct, u32, u64 } from '../codec/layout.js';

// OpenFlow 1.5 gives the counters of flows as a list of fields (OXS), shaped like a match.

export interface FlowCounters {
  readonly durationSec: number;
  readonly durationNsec: number;
  readonly packetCount: bigint;
  readonly byteCount: bigint;
}

/** Fields that several kinds of statistics share. */
export const duration = { durationSec: u32, durationNsec: u32 };
export const packetsAndBytes = { packetCount: u64, byteCount: u64 };

type PacketsAndBytes = Struct<typeof packetsAndBytes>;

const BASIC_CLASS = 0x8002;
const Code = { DURATION: 0, FLOW_COUNT: 3, PACKET_COUNT: 4, BYTE_COUNT: 5 } as const;

interface Statistic {
  /** The code is -1 for a statistic of another class. */
  readonly code: number;
  readonly value: bigint;
}

const statistic: Layout<Statistic> = {
  read(reader: Reader): Statistic {
    const [statisticClass, code] = [reader.uint(2), reader.uint(1) >> 1];
    const value = reader.bigUint(reader.uint(1));
    return { code: statisticClass === BASIC_CLASS ? code : -1, value };
  },
  write(writer: Writer, { code, value }: Statistic): void {
    const size = code === Code.FLOW_COUNT ? 4 : 8;
    writer.uint(2, BASIC_CLASS);
    writer.uint(1, code * 2);
    writer.uint(1, size);
    writer.bigUint(size, value);
  },
};

const statistics = aligned(struct({ _reserved: pad(2), all: sized(list(statistic), 2) }));

/** A counter that the switch does not keep is all ones, as in OpenFlow 1.3. */
const countOf = (all: readonly Statistic[], code: number): bigint =>
  BigInt.asUintN(64, all.find((each) => each.code === code)?.value ?? -1n);

const counts = (all: readonly Statistic[]): PacketsAndBytes => ({
  packetCount: countOf(all, Code.PACKET_COUNT),
  byteCount: countOf(all, Code.BYTE_COUNT),
});

const countFields = ({ packetCount, byteCount }: PacketsAndBytes): Statistic[] => [
  { code: Code.PACKET_COUNT, value: packetCount },
  { code: Code.BYTE_COUNT, value: byteCount },
];

/** The value of a counter that the switch does not keep. */
const ALL_ONES = BigInt.asUintN(64, -1n);

/** A poll reads these for every flow, so no intermediate list is built. */
function readFlowCounters(reader: Reader): FlowCounters {
  reader.skip(2);
  const length = reader.uint(2);
  const fields = reader.take(length - 4);
  reader.skip(paddingTo8(length));
  const counters = { durationSec: 0, durationNsec: 0, packetCount: ALL_ONES, byteCount: ALL_ONES };
  while (fields.remaining > 0) {
    const header = fields.uint(4);
    const code = header >>> 16 === BASIC_CLASS ? (header >> 9) & 0x7f : -1;
    const size = header & 0xff;
    if (code === Code.DURATION && size === 8) {
      counters.durationSec = fields.uint(4);
      counters.durationNsec = fields.uint(4);
    } else if (code === Code.PACKET_COUNT) counters.packetCount = BigInt.asUintN(64, fields.bigUint(size));
    else if (code === Code.BYTE_COUNT) counters.byteCount = BigInt.asUintN(64, fields.bigUint(size));
    else fields.skip(size);
  }
  return counters;
}

export const flowCounters: Layout<FlowCounters> = {
  read: readFlowCounters,
  write(writer: Writer, counters: FlowCounters): void {
    const value = (BigInt(counters.durationSec) << 32n) | BigInt(counters.durationNsec);
    statistics.write(writer, { all: [{ code: Code.DURATION, value }, ...countFields(counters)] });
  },
};

export const aggregateCounters: Layout<PacketsAndBytes & { readonly flowCount: number }> = mapped(
  statistics,
  ({ all }) => ({ ...counts(all), flowCount: Number(countOf(all, Code.FLOW_COUNT) & 0xffffffffn) }),
  (sums) => ({ all: [{ code: Code.FLOW_COUNT, value: BigInt(sums.flowCount) }, ...countFields(sums)] }),
);
