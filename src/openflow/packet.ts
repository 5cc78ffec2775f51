import { type Action, actions } from './actions.js';
import type { Reader, Writer } from './bytes.js';
import { type Layout, pad, rest, struct, u8, u16, u32, u64 } from './layout.js';
import { match } from './match.js';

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

export const packetOut = struct({ bufferId: u32, inPort: u32, actions: packetOutActions, data: rest });
