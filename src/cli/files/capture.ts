import { gunzipSync } from 'node:zlib';
import { formatPacket } from '../../trace/packet.js';
import { CommandError } from '../support/exit.js';
import { readInput } from '../support/input.js';
import { packetOfFrame } from './frames.js';

// Reads captures of tcpdump and Wireshark: pcap and pcapng, in either byte order.

const PCAP_MAGICS = [0xa1b2c3d4, 0xa1b23c4d];
const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, SIMPLE_PACKET: 3, PACKET: 6 } as const;
const SECTION_MAGIC = 0x1a2b3c4d;
const LINK_ETHERNET = 1;
const GZIP_MAGIC = '1f8b';

interface CapturedFrame {
  readonly linkType: number | undefined;
  readonly data: Buffer;
}

function* pcapFrames(bytes: Buffer, view: DataView, isLittle: boolean): Generator<CapturedFrame> {
  const linkType = view.getUint32(20, isLittle) & 0xffff;
  for (let at = 24; at + 16 <= bytes.length; at += 16 + view.getUint32(at + 8, isLittle))
    yield { linkType, data: bytes.subarray(at + 16, at + 16 + view.getUint32(at + 8, isLittle)) };
}

function* pcapngFrames(bytes: Buffer, view: DataView): Generator<CapturedFrame> {
  let [isLittle, linkTypes]: [boolean, number[]] = [true, []];
  for (let at = 0, length = 0; at + 12 <= bytes.length; at += length) {
    const word = (offset: number): number => view.getUint32(at + offset, isLittle);
    if (word(0) === Block.SECTION) [isLittle, linkTypes] = [view.getUint32(at + 8, true) === SECTION_MAGIC, []];
    length = word(4);
    if (length < 12 || at + length > bytes.length) return;
    if (word(0) === Block.INTERFACE) linkTypes.push(view.getUint16(at + 8, isLittle));
    else if (word(0) === Block.SIMPLE_PACKET)
      yield { linkType: linkTypes[0], data: bytes.subarray(at + 12, at + length - 4) };
    else if (word(0) === Block.PACKET && length >= 32)
      yield { linkType: linkTypes[word(8)], data: bytes.subarray(at + 28, at + 28 + word(20)) };
  }
}

/** A truncated capture, such as one whose writer was killed, yields the frames that it has. */
function framesIn(name: string, bytes: Buffer): Iterable<CapturedFrame> {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const magics = bytes.length >= 24 ? [view.getUint32(0), view.getUint32(0, true)] : [];
  if (magics[0] === Block.SECTION) return pcapngFrames(bytes, view);
  const order = magics.findIndex((magic) => PCAP_MAGICS.includes(magic));
  if (order < 0) throw new CommandError(`${name} is not a capture in the format pcap or pcapng`);
  return pcapFrames(bytes, view, order === 1);
}

/** Returns the distinct packets of a capture as text, in order of first appearance. */
export async function readCapture(name: string): Promise<string[]> {
  const bytes = await readInput(name, (raw) => (raw.toString('hex', 0, 2) === GZIP_MAGIC ? gunzipSync(raw) : raw));
  const packets = new Set<string>();
  for (const { linkType, data } of framesIn(name, bytes)) {
    if (linkType !== LINK_ETHERNET)
      throw new CommandError(
        `${name} has frames of link type ${linkType}, and not Ethernet's; capture on one port, and not on "any"`,
      );
    if (data.length >= 14) packets.add(formatPacket(packetOfFrame(data), []));
  }
  if (packets.size === 0) throw new CommandError(`${name}: the capture holds no packet`);
  return [...packets];
}
