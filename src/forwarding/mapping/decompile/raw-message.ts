import type { ModelData } from '../../../model/data.js';
import type { MessageOf } from '../../../openflow/messages/message.js';

/** An experimenter's message, or the body of its multipart message. */
export type RawMessage = MessageOf<'experimenter'>;

export function rawMessageData({ experimenter, expType, data }: RawMessage): ModelData {
  return { 'raw-message': { experimenter, 'exp-type': expType, data: data.toString('base64') } };
}
