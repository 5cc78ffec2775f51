import { SimulatedAgent } from '../../src/testing/simulated-agent.js';

const [EXPERIMENTER, MULTIPART_REQUEST, MULTIPART_REPLY, FLOW_DUMP, BUNDLE_ADD, COMMIT] = [4, 18, 19, 1, 2301, 4];
/** Where the match starts, in a flow-mod and in an entry of a flow dump alike. */
const MATCH_AT = 48;
const FLOWS_PER_PART = 500;

/** A simulated switch that keeps bundled flows as bytes, so that a thousand of them cost less than the controller does. */
export class LeanSwitch extends SimulatedAgent {
  private staged: string[] = [];
  private held: string[] = [];

  override takeFrame = (frame: Buffer): boolean => {
    if (frame[1] === EXPERIMENTER && frame.readUInt32BE(12) === BUNDLE_ADD)
      return this.staged.push(frame.toString('latin1', 24)) > 0;
    if (frame[1] === EXPERIMENTER && frame.length >= 24 && frame.readUInt16BE(20) === COMMIT)
      this.held = this.held.concat(this.staged.splice(0));
    if (frame[1] !== MULTIPART_REQUEST || frame.readUInt16BE(8) !== FLOW_DUMP) return false;
    this.dump(frame.readUInt32BE(4));
    return true;
  };

  /** Whether the switch was sent one flow for each of the hosts 1 to `count`, and nothing else. */
  holds(count: number): boolean {
    const hosts = new Set(this.held.map((mod) => Buffer.from(mod, 'latin1').readUInt32BE(MATCH_AT + 14) - 0x0a000000));
    return (
      this.held.length === count &&
      this.mods.length === 0 &&
      hosts.size === count &&
      [...hosts].every((host) => host >= 1 && host <= count)
    );
  }

  private dump(xid: number): void {
    for (let first = 0; first === 0 || first < this.held.length; first += FLOWS_PER_PART) {
      const mods = this.held.slice(first, first + FLOWS_PER_PART);
      const part = Buffer.from('\0'.repeat(16) + mods.join(''), 'latin1');
      part.writeUInt32BE(0x04000000 + (MULTIPART_REPLY << 16) + part.length);
      part.writeUInt32BE(xid, 4);
      part.writeUInt32BE((FLOW_DUMP << 16) + Number(first + FLOWS_PER_PART < this.held.length), 8);
      let at = 16;
      for (const { length } of mods) {
        const priority = part.readUInt16BE(at + 30);
        const cookie = part.readBigUInt64BE(at + 8);
        part.fill(0, at, at + MATCH_AT).writeUInt16BE(length, at);
        part.writeUInt16BE(priority, at + 12);
        part.writeBigUInt64BE(cookie, at + 24);
        at += length;
      }
      this.socket?.write(part);
    }
  }
}
