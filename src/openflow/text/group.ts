import { formatActions } from '../actions.js';
import { ones } from '../addresses.js';
import { GroupId, GroupType, Port } from '../constants.js';
import { FIELDS } from '../fields.js';
import type { MatchField } from '../match.js';
import { type Bucket, type Group, MAX_BUCKET_ID, METHOD_BYTES, type Selection } from '../messages/group.js';
import { parseFieldName } from '../subfield.js';
import { parseActions } from './actions.js';
import { agreed, refuseCommand } from './flow.js';
import { joined, type Pair, readArguments, Span, type TextContext } from './span.js';
import { formatUnknownField, parseUnknownField } from './unknown-field.js';
import { hexBytes, inRange, port, printPort, uint16, uint64 } from './values.js';

/** The type names, indexed by wire code. */
const TYPE_NAMES: readonly string[] = ['all', 'select', 'indirect', 'ff'];

const usualWeight = (groupType: number): number => Number(groupType === GroupType.SELECT);
const groupId = (span: Span): number => inRange(span, 0, GroupId.MAX);

function formatBucket(
  { bucketId, weight, watchPort, watchGroup, properties, actions }: Bucket,
  groupType: number,
): string {
  return `bucket=${joined([
    bucketId !== undefined && `bucket_id:${bucketId}`,
    weight !== usualWeight(groupType) && `weight:${weight}`,
    watchPort !== Port.ANY && `watch_port:${printPort(watchPort)}`,
    watchGroup !== GroupId.ANY && `watch_group:${watchGroup}`,
    properties && `properties:${properties.toString('hex')}`,
    `actions=${formatActions(actions) || 'drop'}`,
  ])}`;
}

/** The value of a hashed field is a mask. */
function formatHashed(field: MatchField): string {
  if (field.field === 'unknown') return formatUnknownField(field).join('=');
  const info = FIELDS[field.field];
  return field.value === ones(8 * info.bytes) ? info.names[0] : `${info.names[0]}=${info.syntax.print(field, info)}`;
}

function formatSelection({ method, parameter, fields }: Selection): string {
  const hashed = fields.map(formatHashed);
  return joined([
    `selection_method=${method}`,
    parameter && `selection_method_param=${parameter}`,
    hashed.length > 1 ? `fields(${hashed})` : hashed.length && `fields=${hashed}`,
  ]);
}

/** Formats a group as `ovs-ofctl dump-groups` does. */
export function formatGroup({ groupId: id, groupType, selection, properties, buckets }: Group): string {
  return joined([
    `group_id=${id},type=${TYPE_NAMES[groupType] ?? groupType}`,
    selection && formatSelection(selection),
    properties && `properties=${properties.toString('hex')}`,
    ...buckets.map((bucket) => formatBucket(bucket, groupType)),
  ]);
}

function parseHashed(span: Span): MatchField[] {
  const fields = span.words().map((word): MatchField => {
    const [name, mask] = word.cut('=');
    if (name.text.startsWith('oxm(')) return parseUnknownField(name, mask ?? word.expected('= and bytes behind it'));
    const info = parseFieldName(name);
    const value = mask
      ? info.syntax.parse(mask, { bits: 8 * info.bytes, bytes: info.bytes }).value
      : ones(8 * info.bytes);
    return value === 0n ? word.expected('a mask that is not empty') : { field: info.name, value };
  });
  if (new Set(fields.map(formatHashed).map((text) => text.split('=')[0])).size < fields.length)
    span.expected('each field only once');
  const positionOf = ({ field }: MatchField): number =>
    field === 'unknown' ? Number.MAX_SAFE_INTEGER : FIELDS[field].position;
  return fields.sort((a, b) => positionOf(a) - positionOf(b));
}

function parseProperties(span: Span): Buffer {
  const data = hexBytes(span);
  return data.length > 0 && data.length % 8 === 0 ? data : span.expected('a multiple of 8 bytes');
}

function parseBucket(span: Span, groupType: number): Bucket {
  const pairs: Pair[] = [];
  let hasActions = false;
  const actions = (value: Span): void => {
    hasActions = true;
    for (const pair of value.pairs()) pairs.push(pair);
  };
  const readers = {
    bucket_id: (value: Span) => inRange(value, 0, MAX_BUCKET_ID),
    weight: uint16,
    watch_port: port,
    watch_group: groupId,
    properties: parseProperties,
    actions,
    action: actions,
  };
  const given = readArguments(span, readers, (pair) => pairs.push(pair));
  const {
    weight = usualWeight(groupType),
    watch_port: watchPort = Port.ANY,
    watch_group: watchGroup = GroupId.ANY,
  } = given;
  const watches = watchPort !== Port.ANY || watchGroup !== GroupId.ANY;
  if (!hasActions && pairs.length === 0) span.expected('the actions of the bucket');
  if (weight > 0 && groupType !== GroupType.SELECT) span.fail('only the buckets of a select group have a weight');
  if (!watches && groupType === GroupType.FAST_FAILOVER)
    span.fail('a bucket of a fast failover group needs watch_port or watch_group');
  if (watches && (groupType === GroupType.ALL || groupType === GroupType.INDIRECT))
    span.fail('only the buckets of a select or fast failover group watch anything');
  return {
    bucketId: given.bucket_id,
    weight,
    watchPort,
    watchGroup,
    properties: given.properties,
    actions: parseActions(pairs, { place: 'bucket', packet: undefined, depth: 1 }),
  };
}

/** Buckets without an id get the lowest free ids. */
function numberBuckets(spans: readonly Span[], buckets: readonly Bucket[]): readonly Bucket[] {
  const taken = new Set<number>();
  for (const [index, { bucketId }] of buckets.entries()) {
    if (bucketId === undefined) continue;
    if (taken.has(bucketId)) spans[index]?.fail(`another bucket has id ${bucketId}`);
    taken.add(bucketId);
  }
  let next = 0;
  return buckets.map((bucket) => {
    while (taken.has(next)) next++;
    return bucket.bucketId === undefined ? { ...bucket, bucketId: next++ } : bucket;
  });
}

function parseType(span: Span): number {
  if (/^\d+$/.test(span.text)) return inRange(span, TYPE_NAMES.length, 0xff);
  return span.text === 'fast_failover' ? GroupType.FAST_FAILOVER : span.oneOf(TYPE_NAMES);
}

function parseMethod(span: Span): string {
  return /^[\w-]+$/.test(span.text) && span.text.length < METHOD_BYTES ? span.text : span.expected('hash or dp_hash');
}

/** Parses a line of `ovs-ofctl add-groups` or of a dump. `id` is the group's id, if known. */
export function parseGroup(text: string, id?: number, context?: TextContext): Group {
  const whole = Span.of(text, context);
  const marks = whole.words(/\bbucket=/g);
  const readers = {
    group_id: (value: Span) => value,
    type: parseType,
    selection_method: parseMethod,
    selection_method_param: uint64,
    fields: parseHashed,
    properties: parseProperties,
  };
  const start = whole.slice(0, marks[0]?.start);
  const given = readArguments(start, readers, ({ key }) => {
    refuseCommand(key);
    if (key.text !== 'add' && key.text !== 'add_or_mod')
      key.expected('a part of a group', [...Object.keys(readers), 'bucket']);
  });
  const { selection_method: method, selection_method_param: parameter = 0n, fields = [] } = given;
  const groupType = given.type ?? start.expected('type=all, select, indirect or ff');
  if (fields.length > 0 && method !== 'hash') start.fail('"fields" needs selection_method=hash');
  if (parameter !== 0n && !method) start.fail('"selection_method_param" needs a selection_method');
  if (method && groupType !== GroupType.SELECT) start.fail('only a select group has a selection_method');
  const spans = marks.map((mark, index) => whole.slice(mark.end, marks[index + 1]?.start));
  if (groupType === GroupType.INDIRECT && spans.length !== 1)
    start.fail(`an indirect group takes exactly one bucket, not ${spans.length}`);
  return {
    groupId: agreed(given.group_id, groupId, 'group', id) ?? start.expected('group_id='),
    groupType,
    selection: method === undefined ? undefined : { method, parameter, fields },
    properties: given.properties,
    buckets: numberBuckets(
      spans,
      spans.map((span) => parseBucket(span, groupType)),
    ),
  };
}
