import { type Action, actions } from '../actions.js';
import type { Reader, Writer } from '../codec/bytes.js';
import { byVersion, type Layout, pad, rest, struct, u8, u16, u32, u64, type ValueOf } from '../codec/layout.js';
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

/** The input port has moved into a match, which stands between the actions and their length. */
const packetOutIn15: Layout<PacketOut> = {
  read(reader: Reader): PacketOut {
    const [bufferId, length] = [reader.uint(4), reader.uint(2)];
    reader.skip(2);
    const inPort = Number(findField(match.read(reader), 'in_port')?.value ?? Port.CONTROLLER);
    return { bufferId, inPort, actions: actions.read(reader.take(length)), data: reader.bytes() };
  },
  write(writer: Writer, packet: PacketOut): void {
    writer.uint(4, packet.bufferId);
    const at = writer.length;
    writer.zeros(4);
    match.write(writer, [{ field: 'in_port', value: BigInt(packet.inPort) }]);
    const start = writer.length;
    actions.write(writer, packet.actions);
    writer.patchLength(at, start);
    writer.bytes(packet.data);
  },
};

export const packetOut = byVersion(packetOutIn13, packetOutIn15);
