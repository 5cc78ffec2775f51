import { InvalidRule, required, requiredNumber } from '../forwarding/mapping/compile/invalid.js';
import { type RawMessage, rawMessageData } from '../forwarding/mapping/decompile/raw-message.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { type ModelData, objectIn, sequenceOf, stringIn } from '../model/data.js';
import { toWire } from '../openflow/codec/batch.js';
import { NICIRA_EXPERIMENTER, ONF_EXPERIMENTER } from '../openflow/constants.js';
import { BUNDLE_ROWS } from '../openflow/messages/bundle.js';
import { addToBundle, controlBundle } from './bundles.js';
import { answering, type RpcRegistrar, throwErrors } from './registrar.js';

const ROLE = "it would change the controller's role";
const FORMAT = 'it would change the format of messages that the controller sends or reads';
const EVENTS = 'it could turn off events that status depends on; use sal-async-config:set-async';

/** Why each message that would change the connection itself is refused, by experimenter and type. */
const REFUSED: Readonly<Record<number, Readonly<Record<number, string>>>> = {
  [NICIRA_EXPERIMENTER]: { 10: ROLE, 12: FORMAT, 15: FORMAT, 16: FORMAT, 19: EVENTS, 20: EVENTS, 27: EVENTS },
  [ONF_EXPERIMENTER]: {
    [BUNDLE_ROWS.bundle_control.code]: 'a bundle is controlled with "sal-bundle:sal-control-data"',
    [BUNDLE_ROWS.bundle_add.code]: 'a bundle is filled with "sal-bundle:sal-add-message-data"',
  },
};

function rawMessageIn(input: ModelData): RawMessage {
  const raw = required(objectIn(input, 'raw-message'), 'flowkeeper:raw-message');
  return {
    type: 'experimenter',
    experimenter: requiredNumber(raw, 'experimenter'),
    expType: requiredNumber(raw, 'exp-type'),
    data: Buffer.from(stringIn(raw, 'data') ?? '', 'base64'),
  };
}

/** The message's effect on the tables is unknown, so it counts as a change and the tables are read afterwards. */
function sendRaw(message: RawMessage, writer: SwitchWriter): Promise<void> {
  const name = `message ${message.expType} of experimenter 0x${message.experimenter.toString(16)}`;
  const cause = REFUSED[message.experimenter]?.[message.expType];
  if (cause) throw new InvalidRule(`${name} is not sent: ${cause}`);
  const wire = toWire(message, writer.session.channel.version);
  return writer.run(({ manual }) =>
    answering(async () => throwErrors(await manual.send([[{ wire, name, needsReread: true }]], true))),
  );
}

export function serveExperimenterRpcs(rpcs: RpcRegistrar): void {
  rpcs.routed('sal-experimenter-message:send-experimenter', (input, writer, context) => {
    const [control, addition] = [objectIn(input, 'sal-control-data'), objectIn(input, 'sal-add-message-data')];
    if (control) return controlBundle(control, writer);
    return addition ? addToBundle(rpcs, addition, [addition], writer, context) : sendRaw(rawMessageIn(input), writer);
  });
  rpcs.routed('sal-experimenter-mp-message:send-experimenter-mp-request', async (input, { session }) => {
    const parts: ModelData[] = [];
    await session.channel.multipart(rawMessageIn(input), (part) => parts.push(rawMessageData(part)));
    return { 'experimenter-core-message-item': sequenceOf(parts) };
  });
}
