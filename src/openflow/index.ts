// The exports of `flowkeeper/openflow`. Each must keep working in later releases, so add them with care.
export type { Action } from './actions.js';
export { CodecError } from './codec/bytes.js';
export { Framer } from './codec/framer.js';
export { NO_BUFFER, Port } from './constants.js';
export type { Instruction } from './instructions.js';
export { findField, type Match } from './match.js';
export { type ActionInit, encodeMessageInit as encodeMessage, type MessageInit } from './message-init.js';
export { errorName } from './messages/errors.js';
export { decodeMessage, type Envelope, type Message, type MessageOf } from './messages/message.js';
