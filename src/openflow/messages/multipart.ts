import type { Reader, Writer } from '../codec/bytes.js';
import {
  byVersion,
  empty,
  type Layout,
  list,
  mapped,
  pad,
  rest,
  struct,
  type Unknown,
  u32,
  type Variant,
  type VariantRows,
  Variants,
} from '../codec/layout.js';
import { GroupId, Port } from '../constants.js';
import { description } from './connection.js';
import { aggregateStats, flowStats, flowStatsRequest } from './flow.js';
import { groupDescription, groupFeatures, groupStats, groupStatsRequest } from './group.js';
import { meterConfig, meterFeatures, meterRequest, meterStats } from './meter.js';
import { portDescription, portRequest, portStats, queueStats, queueStatsRequest } from './port.js';
import { tableFeatures, tableStats } from './table.js';

function entries<T>(item: Layout<T>): Layout<{ readonly entries: readonly T[] }> {
  return struct({ entries: list(item) });
}

const experimenter = struct({ experimenter: u32, expType: u32, data: rest });

/** A request that has no body in OpenFlow 1.3 names an id in 1.5, where a reserved number means all. */
function forAll(all: number): Layout<object> {
  return byVersion(
    empty,
    mapped(
      struct({ id: u32, _pad: pad(4) }),
      () => ({}),
      () => ({ id: all }),
    ),
  );
}

const MULTIPART_ROWS = {
  description: { code: 0, request: empty, reply: description },
  flow: { code: 1, request: flowStatsRequest, reply: entries(flowStats) },
  aggregate: { code: 2, request: flowStatsRequest, reply: aggregateStats },
  table: { code: 3, request: empty, reply: entries(tableStats) },
  port_stats: { code: 4, request: portRequest, reply: entries(portStats) },
  queue: { code: 5, request: queueStatsRequest, reply: entries(queueStats) },
  group: { code: 6, request: groupStatsRequest, reply: entries(groupStats) },
  group_description: { code: 7, request: forAll(GroupId.ALL), reply: entries(groupDescription) },
  group_features: { code: 8, request: empty, reply: groupFeatures },
  meter: { code: 9, request: meterRequest, reply: entries(meterStats) },
  meter_config: { code: 10, request: meterRequest, reply: entries(meterConfig) },
  meter_features: { code: 11, request: empty, reply: meterFeatures },
  table_features: { code: 12, request: entries(tableFeatures), reply: entries(tableFeatures) },
  port_description: { code: 13, request: forAll(Port.ANY), reply: entries(portDescription) },
  experimenter: { code: 0xffff, request: experimenter, reply: experimenter },
};

type MultipartTable = typeof MULTIPART_ROWS;
type Side = 'request' | 'reply';
type RowsOf<S extends Side> = { [K in keyof MultipartTable]: { code: number; body: MultipartTable[K][S] } };

export type MultipartRequest = Variant<RowsOf<'request'>>;
export type MultipartReply = Variant<RowsOf<'reply'>>;

export interface Multipart<Body> {
  /** Whether another part follows with the same xid. */
  readonly more: boolean;
  readonly body: Body | Unknown;
}

function multipart<R extends VariantRows>(side: Side): Layout<Multipart<Variant<R>>> {
  const rows = Object.entries(MULTIPART_ROWS).map(([name, row]) => [name, { code: row.code, body: row[side] }]);
  const variants = new Variants<R>(Object.fromEntries(rows));
  return {
    read(reader: Reader): Multipart<Variant<R>> {
      const code = reader.uint(2);
      const more = (reader.uint(2) & 1) === 1;
      reader.skip(4);
      return { more, body: variants.readBody(code, reader) };
    },
    write(writer: Writer, { more, body }: Multipart<Variant<R>>): void {
      writer.uint(2, variants.codeOf(body));
      writer.uint(2, Number(more));
      writer.zeros(4);
      variants.writeBody(writer, body);
    },
  };
}

export const multipartRequest = multipart<RowsOf<'request'>>('request');
export const multipartReply = multipart<RowsOf<'reply'>>('reply');

export const multipartCode = ({ type }: MultipartRequest): number => MULTIPART_ROWS[type].code;
