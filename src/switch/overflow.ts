// The length of an OpenFlow message has 16 bits. Open vSwitch still dumps a larger entry, in a separate message whose
// length has wrapped around, so the rest of the entry is where the next header should be.

import { HEADER_LENGTH } from '../openflow/constants.js';

const MULTIPART_REPLY = 19;
const BODY_AT = 16;
const GROUP_ID_AT = BODY_AT + 4;
const FLOW_DUMP = 1;
/** The multipart types of group statistics and group descriptions. */
const GROUP_DUMPS: readonly number[] = [6, 7];

/** Describes the first entry of a dump's part. */
function entryIn(frame: Buffer): string | undefined {
  if (frame[1] !== MULTIPART_REPLY) return undefined;
  if (frame.length < HEADER_LENGTH + 2) return 'a group or a flow';
  const type = frame.readUInt16BE(HEADER_LENGTH);
  if (type === FLOW_DUMP) return frame.length > BODY_AT + 2 ? `a flow in table ${frame[BODY_AT + 2]}` : 'a flow';
  if (!GROUP_DUMPS.includes(type)) return undefined;
  return frame.length < GROUP_ID_AT + 4 ? 'a group' : `group ${frame.readUInt32BE(GROUP_ID_AT)}`;
}

/** Throws if the byte after a message shows that its length has wrapped around. */
export function checkForOverflow(frame: Buffer, nextByte: number): void {
  const entry = nextByte === frame[0] ? undefined : entryIn(frame);
  if (entry)
    throw new Error(
      `${entry} on the switch is larger than the 64 KiB of an OpenFlow message, so its tables cannot be read; ` +
        'delete it there or make it smaller, for example with "ovs-ofctl remove-buckets" or "del-groups"',
    );
}
