import { type Action, actions } from '../actions.js';
import type { Reader, Writer } from '../codec/bytes.js';
import {
  byVersion,
  encoded,
  type Layout,
  pad,
  rest,
  struct,
  u8,
  u16,
  u32,
  u64,
  type ValueOf,
} from '../codec/layout.js';
import { inMember } from '../codec/members.js';
import { Port } from '../constants.js';
import { findField, match } from '../match.js';

export const packetIn = struct({
  bufferId: u32,
  totalLength: u16,
  reason: u8,
  tableId: u8,
  cookie: u64,
  match,
  _pad: pad(2),
  data: rest,
});

/** Unlike every other length field, this one counts only the actions, which start after six bytes of padding. */
const packetOutActions: Layout<readonly Action[]> = {
  read(reader: Reader): readonly Action[] {
    const length = reader.uint(2);
    reader.skip(6);
    return actions.read(reader.take(length));
  },
  write(writer: Writer, all: readonly Action[]): void {
    const at = writer.length;
    writer.zeros(8);
    actions.write(writer, all);
    writer.patchLength(at, at + 8);
  },
};

const packetOutIn13 = struct({ bufferId: u32, inPort: u32, actions: packetOutActions, data: rest });
type PacketOut = ValueOf<typeof packetOutIn13>;

/** In OpenFlow 1.5 the input port is in a match, which lies between the length of the actions and the actions. */
const packetOutIn15: Layout<PacketOut> = {
  read(reader: Reader): PacketOut {
    const [bufferId, length] = [reader.uint(4), reader.uint(2)];
    reader.skip(2);
    const inPort = Number(findField(match.read(reader), 'in_port')?.value ?? Port.CONTROLLER);
    return { bufferId, inPort, actions: actions.read(reader.take(length)), data: reader.bytes() };
  },
  write(writer: Writer, packet: PacketOut): void {
    inMember('bufferId', packet.bufferId, (id) => writer.uint(4, id));
    const at = writer.length;
    writer.zeros(4);
    const inPort = inMember('inPort', packet.inPort, (port) => encoded(u32, port)).readUInt32BE();
    match.write(writer, [{ field: 'in_port', value: BigInt(inPort) }]);
    const start = writer.length;
    inMember('actions', packet.actions, (all) => actions.write(writer, all));
    writer.patchLength(at, start);
    inMember('data', packet.data, (data) => rest.write(writer, data));
  },
};

export const packetOut = byVersion(packetOutIn13, packetOutIn15);
