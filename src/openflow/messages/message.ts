import { CodecError, Reader, Writer } from '../codec/bytes.js';
import { empty, rest, struct, u32, type Variant, Variants } from '../codec/layout.js';
import { ONF_EXPERIMENTER, OPENFLOW_1_3, OPENFLOW_1_5, VERSIONS, versionName } from '../constants.js';
import { asyncConfig } from './async-config.js';
import { BUNDLE_ROWS, STANDARD_BUNDLE_ROWS } from './bundle.js';
import { features, hello, role, switchConfig } from './connection.js';
import { error } from './errors.js';
import { flowMod, flowRemoved } from './flow.js';
import { groupMod } from './group.js';
import { meterMod } from './meter.js';
import { multipartReply, multipartRequest } from './multipart.js';
import { packetIn, packetOut } from './packet.js';
import { portMod, portRequest, portStatus, queueConfigReply } from './port.js';
import { tableMod } from './table.js';

const echo = struct({ data: rest });

const MESSAGE_ROWS = {
  hello: { code: 0, body: hello },
  error: { code: 1, body: error },
  echo_request: { code: 2, body: echo },
  echo_reply: { code: 3, body: echo },
  experimenter: { code: 4, body: struct({ experimenter: u32, expType: u32, data: rest }) },
  features_request: { code: 5, body: empty },
  features_reply: { code: 6, body: features },
  get_config_request: { code: 7, body: empty },
  get_config_reply: { code: 8, body: switchConfig },
  set_config: { code: 9, body: switchConfig },
  packet_in: { code: 10, body: packetIn },
  flow_removed: { code: 11, body: flowRemoved },
  port_status: { code: 12, body: portStatus },
  packet_out: { code: 13, body: packetOut },
  flow_mod: { code: 14, body: flowMod },
  group_mod: { code: 15, body: groupMod },
  port_mod: { code: 16, body: portMod },
  table_mod: { code: 17, body: tableMod },
  multipart_request: { code: 18, body: multipartRequest },
  multipart_reply: { code: 19, body: multipartReply },
  barrier_request: { code: 20, body: empty },
  barrier_reply: { code: 21, body: empty },
  queue_get_config_request: { code: 22, body: portRequest },
  queue_get_config_reply: { code: 23, body: queueConfigReply },
  role_request: { code: 24, body: role },
  role_reply: { code: 25, body: role },
  get_async_request: { code: 26, body: empty },
  get_async_reply: { code: 27, body: asyncConfig },
  set_async: { code: 28, body: asyncConfig },
  meter_mod: { code: 29, body: meterMod },
};

/** Asynchronous messages of OpenFlow 1.5 that the controller does not use. */
const STATUS_ROWS = {
  role_status: { code: 30, body: echo },
  table_status: { code: 31, body: echo },
  request_forward: { code: 32, body: echo },
  controller_status: { code: 35, body: echo },
};

type BundleMessage = Variant<typeof BUNDLE_ROWS>;
/** An OpenFlow message without its header. It has the same form in versions 1.3 and 1.5. */
export type Message = Variant<typeof MESSAGE_ROWS> | Variant<typeof STATUS_ROWS> | BundleMessage;
/** The message of one type, such as `MessageOf<'packet_in'>`. */
export type MessageOf<T extends Message['type']> = Extract<Message, { type: T }>;

/** A decoded message, with the wire version and the transaction id from its header. */
export interface Envelope {
  readonly version: number;
  readonly xid: number;
  readonly message: Message;
}

const ROWS_IN_15 = { ...MESSAGE_ROWS, ...STATUS_ROWS, ...STANDARD_BUNDLE_ROWS };
const MESSAGES_IN_13 = new Variants(MESSAGE_ROWS as typeof ROWS_IN_15);
const MESSAGES_IN_15 = new Variants(ROWS_IN_15);
const messagesIn = (version: number): typeof MESSAGES_IN_15 =>
  version === OPENFLOW_1_5 ? MESSAGES_IN_15 : MESSAGES_IN_13;
const bundleMessages = new Variants(BUNDLE_ROWS);

function isBundleMessage(message: Message): message is BundleMessage {
  return message.type in BUNDLE_ROWS;
}

/** Every member must be given. Applications get `encodeMessageInit` under this name. */
export function encodeMessage(message: Message, xid: number = 0, version: number = OPENFLOW_1_3): Buffer {
  const writer = new Writer(version);
  writeMessage(writer, message, xid);
  return writer.finish();
}

/** The writer must be empty. */
export function writeMessage(writer: Writer, message: Message, xid: number): void {
  const { version } = writer;
  const messages = messagesIn(version);
  const isExtension = version !== OPENFLOW_1_5 && isBundleMessage(message);
  writer.uint(1, version);
  writer.uint(1, isExtension ? MESSAGE_ROWS.experimenter.code : messages.codeOf(message));
  writer.zeros(2);
  writer.uint(4, xid);
  if (isExtension) {
    writer.uint(4, ONF_EXPERIMENTER);
    writer.uint(4, bundleMessages.codeOf(message));
    bundleMessages.writeBody(writer, message);
  } else {
    messages.writeBody(writer, message);
  }
  writer.patchLength(2, 0);
}

/**
 * Decodes exactly one message. A hello or an error may have any version, because they are used to negotiate it.
 * @throws {CodecError} If the message is malformed, or is neither OpenFlow 1.3 nor 1.5.
 */
export function decodeMessage(frame: Buffer): Envelope {
  const reader = new Reader(frame, 0, frame.length, frame[0]);
  const version = reader.uint(1);
  const code = reader.uint(1);
  const length = reader.uint(2);
  const xid = reader.uint(4);
  if (length !== frame.length) throw new CodecError(`the header says ${length} bytes, but there are ${frame.length}`);
  if (!VERSIONS.includes(version) && code > MESSAGE_ROWS.error.code)
    throw new CodecError(`wire version ${version} is not OpenFlow 1.3 or 1.5`);
  const message = messagesIn(version).readBody(code, reader);
  if (message.type === 'unknown') throw new CodecError(`OpenFlow ${versionName(version)} has no message type ${code}`);
  reader.expectEnd();
  if (version === OPENFLOW_1_3 && message.type === 'experimenter' && message.experimenter === ONF_EXPERIMENTER) {
    const bundleMessage = bundleMessages.readBody(message.expType, new Reader(message.data));
    if (bundleMessage.type !== 'unknown') return { version, xid, message: bundleMessage };
  }
  return { version, xid, message };
}

const MULTIPART_BODY_AT = 16;

/** Returns a multipart reply with its body left as bytes, or undefined for any other message. */
export function undecodedPart(frame: Buffer): Envelope | undefined {
  if (frame[1] !== MESSAGE_ROWS.multipart_reply.code || frame.length < MULTIPART_BODY_AT) return undefined;
  const body = { type: 'unknown', code: frame.readUInt16BE(8), data: frame.subarray(MULTIPART_BODY_AT) } as const;
  const more = (frame.readUInt16BE(10) & 1) === 1;
  return { version: frame.readUInt8(), xid: frame.readUInt32BE(4), message: { type: 'multipart_reply', more, body } };
}
