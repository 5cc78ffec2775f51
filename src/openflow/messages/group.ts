import { type Action, actions } from '../actions.js';
import type { Reader, Writer } from '../codec/bytes.js';
import {
  byVersion,
  decoded,
  encoded,
  findProperty,
  type Layout,
  list,
  pad,
  properties,
  rest,
  sized,
  struct,
  text,
  u8,
  u16,
  u32,
  u64,
} from '../codec/layout.js';
import { GroupId, GroupType, Port } from '../constants.js';
import { type Match, matchFields } from '../match.js';
import { duration, packetsAndBytes } from './statistics.js';

export interface Bucket {
  /** Since OpenFlow 1.5. The default is the bucket's position in the group. */
  readonly bucketId?: number;
  readonly weight: number;
  readonly watchPort: number;
  readonly watchGroup: number;
  /** Unknown properties of OpenFlow 1.5, as raw bytes. */
  readonly properties?: Buffer;
  readonly actions: readonly Action[];
}

/** How a select group chooses its bucket. The value of each hashed field is a mask. */
export interface Selection {
  readonly method: string;
  readonly parameter: bigint;
  readonly fields: Match;
}

export interface Group {
  readonly groupType: number;
  readonly groupId: number;
  /** Since OpenFlow 1.5. */
  readonly selection?: Selection;
  /** Unknown properties of OpenFlow 1.5, as raw bytes. */
  readonly properties?: Buffer;
  readonly buckets: readonly Bucket[];
}

export const MAX_BUCKET_ID = 0xffffff00;
export const METHOD_BYTES = 16;
const ALL_BUCKETS = 0xffffffff;

const bucketIn13: Layout<Bucket> = sized(
  struct({ weight: u16, watchPort: u32, watchGroup: u32, _pad: pad(4), actions }),
);
const groupIn13 = { groupType: u8, _pad: pad(1), groupId: u32, buckets: list(bucketIn13) };

const bucketProperties = properties({
  weight: { code: 0, body: struct({ value: u16, _pad: pad(2) }) },
  watchPort: { code: 1, body: struct({ value: u32 }) },
  watchGroup: { code: 2, body: struct({ value: u32 }) },
});

function readBucket(reader: Reader): Bucket {
  const body = reader.take(reader.uint(2) - 2);
  const [actionBytes, bucketId] = [body.uint(2), body.uint(4)];
  const all = actions.read(body.take(actionBytes));
  const given = bucketProperties.read(body);
  const unknown = given.filter(({ type }) => type === 'unknown');
  return {
    bucketId,
    weight: findProperty(given, 'weight')?.value ?? 0,
    watchPort: findProperty(given, 'watchPort')?.value ?? Port.ANY,
    watchGroup: findProperty(given, 'watchGroup')?.value ?? GroupId.ANY,
    ...(unknown.length > 0 && { properties: encoded(bucketProperties, unknown) }),
    actions: all,
  };
}

function writeBucket(writer: Writer, bucket: Bucket, index: number, groupType: number): void {
  const start = writer.length;
  writer.zeros(4);
  writer.uint(4, bucket.bucketId ?? index);
  actions.write(writer, bucket.actions);
  writer.patchLength(start + 2, start + 8);
  const absent = { weight: groupType === GroupType.SELECT ? -1 : 0, watchPort: Port.ANY, watchGroup: GroupId.ANY };
  const given = (['weight', 'watchPort', 'watchGroup'] as const).filter((type) => bucket[type] !== absent[type]);
  bucketProperties.write(
    writer,
    given.map((type) => ({ type, value: bucket[type] })),
  );
  if (bucket.properties) writer.bytes(bucket.properties);
  writer.patchLength(start, start);
}

/** Netronome's extension, which Open vSwitch implements. */
const SELECTION_ID = Buffer.from('0000154d00000001', 'hex');
const EXPERIMENTER_PROPERTY = 0xffff;
const selection = struct({ _pad: pad(4), method: text(METHOD_BYTES), parameter: u64, fields: matchFields });
const groupProperties = properties({ experimenter: { code: EXPERIMENTER_PROPERTY, body: struct({ data: rest }) } });

function readProperties(reader: Reader): Pick<Group, 'selection' | 'properties'> {
  const all = groupProperties.read(reader);
  const chosen = all.find(({ type, data }) => type === 'experimenter' && data.subarray(0, 8).equals(SELECTION_ID));
  const others = all.filter((property) => property !== chosen);
  return {
    ...(chosen && { selection: decoded(selection, chosen.data.subarray(8), reader.version) }),
    ...(others.length > 0 && { properties: encoded(groupProperties, others) }),
  };
}

/** A group-mod and a group description differ only in the six bytes after the length of the buckets. */
function groupIn15(filler: Buffer): Layout<Group> {
  return {
    read(reader: Reader): Group {
      const groupType = reader.uint(2) >> 8;
      const [groupId, bucketBytes] = [reader.uint(4), reader.uint(2)];
      reader.skip(filler.length);
      const buckets: Bucket[] = [];
      for (const inner = reader.take(bucketBytes); inner.remaining > 0; ) buckets.push(readBucket(inner));
      return { groupType, groupId, buckets, ...readProperties(reader) };
    },
    write(writer: Writer, group: Group): void {
      writer.uint(1, group.groupType);
      writer.zeros(1);
      writer.uint(4, group.groupId);
      const at = writer.length;
      writer.zeros(2);
      writer.bytes(filler);
      for (const [index, bucket] of group.buckets.entries()) writeBucket(writer, bucket, index, group.groupType);
      writer.patchLength(at, at + 2 + filler.length);
      if (group.selection) {
        const data = Buffer.concat([SELECTION_ID, encoded(selection, group.selection, writer.version)]);
        groupProperties.write(writer, [{ type: 'experimenter', data }]);
      }
      if (group.properties) writer.bytes(group.properties);
    },
  };
}

const moddedGroup: Layout<Group> = byVersion<Group>(
  struct(groupIn13),
  groupIn15(encoded(struct({ _pad: pad(2), id: u32 }), { id: ALL_BUCKETS })),
);

export const groupMod: Layout<Group & { readonly command: number }> = {
  read: (reader) => ({ command: reader.uint(2), ...moddedGroup.read(reader) }),
  write(writer: Writer, mod: Group & { readonly command: number }): void {
    writer.uint(2, mod.command);
    moddedGroup.write(writer, mod);
  },
};

export const groupDescription: Layout<Group> = sized(byVersion<Group>(struct(groupIn13), groupIn15(Buffer.alloc(6))));

export const groupStatsRequest = struct({ groupId: u32, _pad: pad(4) });

export const groupStats = sized(
  struct({
    _pad: pad(2),
    groupId: u32,
    refCount: u32,
    _pad2: pad(4),
    ...packetsAndBytes,
    ...duration,
    buckets: list(struct(packetsAndBytes)),
  }),
);

export const groupFeatures = struct({ types: u32, capabilities: u32, maxGroups: list(u32, 4), actions: list(u32, 4) });
