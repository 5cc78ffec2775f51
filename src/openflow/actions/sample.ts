import type { Reader, Writer } from '../codec/bytes.js';
import { type Layout, mapped, struct, u8, u16, u32 } from '../codec/layout.js';
import { checkPackable, formatSubfield, packRange, parseSubfield, type Subfield, unpackRange } from '../subfield.js';
import { flag, joined, readArguments, type Span } from '../text/span.js';
import { inRange, printShortPort, shortPort, uint32 } from '../text/values.js';
import { nicira, row } from './row.js';

// The action that sends a sample of a packet to a collector.

export interface Sample {
  readonly probability: number;
  readonly collectorSetId: number;
  readonly domainId: number;
  readonly pointId: number;
  /** The field bits that supply an id, whose own member is then 0. Open vSwitch supports these since release 3.4. */
  readonly domainSource?: Subfield;
  readonly pointSource?: Subfield;
  readonly port: number;
  readonly direction: number;
}

interface ObservationId {
  readonly id: number;
  readonly source?: Subfield;
}

const NO_PORT = 0xffff;
const MAX_ID_BITS = 32;
const DIRECTIONS = ['', 'ingress', 'egress'];

const ids = { probability: u16, collectorSetId: u32, domainId: u32, pointId: u32 };
const withPort: Layout<Sample> = struct({ ...ids, port: u16, direction: u8 });
const alone: Layout<Sample> = mapped(
  struct(ids),
  (given): Sample => ({ ...given, port: NO_PORT, direction: 0 }),
  (action) => action,
);

/** A header and its bit range, or a zero header and a number. */
const observationId: Layout<ObservationId> = {
  read(reader: Reader): ObservationId {
    const [header, word] = [reader.uint(4), reader.uint(4)];
    return header === 0 ? { id: word } : { id: 0, source: unpackRange(header, word >>> 16) };
  },
  write(writer: Writer, { id, source }: ObservationId): void {
    writer.uint(4, source?.header ?? 0);
    writer.uint(4, source ? packRange(source) * 0x10000 : id);
  },
};

function idsOf(domain: ObservationId, point: ObservationId): Pick<Sample, `${'domain' | 'point'}${'Id' | 'Source'}`> {
  return {
    domainId: domain.id,
    pointId: point.id,
    ...(domain.source && { domainSource: domain.source }),
    ...(point.source && { pointSource: point.source }),
  };
}

const withSources: Layout<Sample> = mapped(
  struct({
    probability: u16,
    collectorSetId: u32,
    domain: observationId,
    point: observationId,
    port: u16,
    direction: u8,
  }),
  ({ domain, point, ...others }): Sample => ({ ...others, ...idsOf(domain, point) }),
  (action) => ({
    ...action,
    domain: { id: action.domainId, source: action.domainSource },
    point: { id: action.pointId, source: action.pointSource },
  }),
);

const hasNumbers = ({ domainSource, pointSource }: Sample): boolean => !domainSource && !pointSource;

function parseId(span: Span): ObservationId {
  return /^[a-z]/i.test(span.text)
    ? { id: 0, source: checkPackable(span, parseSubfield(span), MAX_ID_BITS) }
    : { id: uint32(span) };
}

function parseSample(span: Span): Sample {
  const given = readArguments(span, {
    probability: (value) => inRange(value, 1, 0xffff),
    collector_set_id: uint32,
    obs_domain_id: parseId,
    obs_point_id: parseId,
    sampling_port: shortPort,
    ingress: flag,
    egress: flag,
  });
  return {
    probability: given.probability ?? span.expected('a probability'),
    collectorSetId: given.collector_set_id ?? 0,
    ...idsOf(given.obs_domain_id ?? { id: 0 }, given.obs_point_id ?? { id: 0 }),
    port: given.sampling_port ?? NO_PORT,
    direction: given.egress ? 2 : Number(given.ingress ?? false),
  };
}

function printSample(action: Sample): string {
  const { probability, collectorSetId, domainSource, pointSource, port, direction } = action;
  return `sample(${joined([
    `probability=${probability},collector_set_id=${collectorSetId}`,
    `obs_domain_id=${domainSource ? formatSubfield(domainSource) : action.domainId}`,
    `obs_point_id=${pointSource ? formatSubfield(pointSource) : action.pointId}`,
    port !== NO_PORT && `sampling_port=${printShortPort(port)}`,
    DIRECTIONS[direction] ?? direction,
  ])})`;
}

export const SAMPLE_ROWS = {
  nx_sample: row({
    forms: [
      nicira(29, alone, (action) => hasNumbers(action) && action.port === NO_PORT && action.direction === 0),
      nicira(38, withPort, (action) => hasNumbers(action) && action.direction === 0),
      nicira(41, withPort, hasNumbers),
      nicira(51, withSources),
    ],
    keywords: ['sample'],
    parse: parseSample,
    print: printSample,
    example: 'actions=sample(probability=100,collector_set_id=1,obs_domain_id=2,obs_point_id=3,sampling_port=4,egress)',
  }),
};
