// The exports of `flowkeeper/openflow`. Each is a promise to keep it working, so add one only with care.
export type { Action } from './actions.js';
export { CodecError } from './bytes.js';
export { NO_BUFFER, Port } from './constants.js';
export { errorName } from './errors.js';
export { Framer } from './framer.js';
export type { Instruction } from './instructions.js';
export { findField, type Match } from './match.js';
export { decodeMessage, type Envelope, encodeMessage, type Message, type MessageOf } from './message.js';
