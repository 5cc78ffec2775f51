// Messages as applications write them, without the members that nearly always have the same value.

import { WHOLE_PACKET } from './actions/controller.js';
import type { Action, ActionOf } from './actions.js';
import { namingMembers } from './codec/members.js';
import { DEFAULT_PRIORITY, GroupId, NO_BUFFER, OPENFLOW_1_3, Port } from './constants.js';
import type { Instruction } from './instructions.js';
import type { Bucket } from './messages/group.js';
import { encodeMessage, type Message, type MessageOf } from './messages/message.js';

const NO_DATA: Buffer = Buffer.alloc(0);

const DEFAULTS = {
  packet_out: { bufferId: NO_BUFFER, inPort: Port.CONTROLLER },
  flow_mod: {
    command: 'add',
    tableId: 0,
    priority: DEFAULT_PRIORITY,
    cookie: 0n,
    cookieMask: 0n,
    idleTimeout: 0,
    hardTimeout: 0,
    flags: 0,
    bufferId: NO_BUFFER,
    outPort: Port.ANY,
    outGroup: GroupId.ANY,
    match: [],
    instructions: [],
  },
  group_mod: { buckets: [] },
  port_mod: { advertise: 0 },
  set_config: { flags: 0 },
  echo_request: { data: NO_DATA },
  echo_reply: { data: NO_DATA },
  experimenter: { data: NO_DATA },
} as const satisfies { readonly [Type in Message['type']]?: Partial<MessageOf<Type>> };

const BUCKET_DEFAULTS = { weight: 0, watchPort: Port.ANY, watchGroup: GroupId.ANY } as const;

type WithOptional<T, Member extends PropertyKey> = Omit<T, Member> & Partial<Pick<T, Member & keyof T>>;

/** An action to encode. An output's `maxLength` is by default the whole packet for the controller, and otherwise 0. */
export type ActionInit = Exclude<Action, { type: 'output' }> | WithOptional<ActionOf<'output'>, 'maxLength'>;

type WithActionInits<T> = T extends { readonly actions: unknown }
  ? Omit<T, 'actions'> & { readonly actions: readonly ActionInit[] }
  : T;

interface NestedInits {
  readonly actions: readonly ActionInit[];
  readonly instructions: readonly WithActionInits<Instruction>[];
  readonly buckets: readonly WithActionInits<WithOptional<Bucket, keyof typeof BUCKET_DEFAULTS>>[];
}

type InitOf<T extends Message> = T extends { readonly type: infer Type extends keyof typeof DEFAULTS }
  ? WithOptional<
      { [Member in keyof T]: Member extends keyof NestedInits ? NestedInits[Member] : T[Member] },
      keyof (typeof DEFAULTS)[Type]
    >
  : T;

/**
 * A message to encode or send, which may leave these members out:
 * - `packet_out`: `bufferId` is `NO_BUFFER`, and `inPort` is `Port.CONTROLLER`.
 * - `flow_mod`: all of them. It adds a flow of priority 32768 to table 0, without a cookie, timeouts or flags.
 * - `group_mod`: `buckets`. A bucket has weight 0, and watches nothing.
 * - `port_mod`: `advertise` is 0. `set_config`: `flags` is 0. Echoes and `experimenter`: `data` is empty.
 */
export type MessageInit = InitOf<Message>;

function filled(given: object, defaults: object): object {
  const members: Record<string, unknown> = { ...given };
  for (const [name, value] of Object.entries(defaults)) members[name] ??= value;
  return members;
}

/** A value that is not a list is left for the encoder, whose error names it. */
function mapList(holder: object, member: keyof NestedInits, complete: (item: object) => object): object {
  const items: unknown = (holder as Partial<NestedInits>)[member];
  return Array.isArray(items) ? { ...holder, [member]: items.map((item) => item && complete(item)) } : holder;
}

function completeAction(action: object): object {
  const { type, port, maxLength } = action as Partial<ActionOf<'output'>>;
  if (type !== 'output' || maxLength !== undefined) return action;
  return { ...action, maxLength: port === Port.CONTROLLER ? WHOLE_PACKET : 0 };
}

const completeActions = (holder: object): object => mapList(holder, 'actions', completeAction);

function completeMessage(init: MessageInit): object {
  const message = Object.hasOwn(DEFAULTS, init.type)
    ? filled(init, DEFAULTS[init.type as keyof typeof DEFAULTS])
    : init;
  if (init.type === 'packet_out') return completeActions(message);
  if (init.type === 'flow_mod') return mapList(message, 'instructions', completeActions);
  if (init.type !== 'group_mod') return message;
  return mapList(message, 'buckets', (bucket) => completeActions(filled(bucket, BUCKET_DEFAULTS)));
}

/** @internal Gives an encoder the message with its defaults, and names the member that it fails at. */
export function encodeInit<Result>(init: MessageInit, encode: (message: Message) => Result): Result {
  return namingMembers(init.type, () => encode(completeMessage(init) as Message));
}

/**
 * Encodes one message.
 * @param version - The wire version: 4 for OpenFlow 1.3, which is the default, or 6 for 1.5.
 * @throws {CodecError} If the message is too long, or a member is missing or out of range. The error names the member.
 */
export function encodeMessageInit(message: MessageInit, xid: number = 0, version: number = OPENFLOW_1_3): Buffer {
  return encodeInit(message, (complete) => encodeMessage(complete, xid, version));
}
