/** The top-level container that holds every switch. */
export const NODES = 'opendaylight-inventory:nodes';

const NODE_ID = /^openflow:(0|[1-9]\d{0,19})$/;

export function nodeIdOf(datapathId: bigint): string {
  return `openflow:${datapathId}`;
}

/** Returns undefined if no switch can have that id. */
export function datapathIdOf(nodeId: string): bigint | undefined {
  const digits = NODE_ID.exec(nodeId)?.[1];
  return digits !== undefined && BigInt(digits) < 2n ** 64n ? BigInt(digits) : undefined;
}

/** Compares node ids by datapath id. */
export function compareNodeIds(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : 1);
}

/** Parses a node id, or a datapath id in decimal, with 0x, or in the 16 digits that Open vSwitch prints. */
export function nodeIdIn(text: string): string | undefined {
  const number = /^(?=0|.*[a-f])[\da-f]{16}$/i.test(text) ? `0x${text}` : text;
  const nodeId = /^(?:0|[1-9]\d*|0x[\da-f]+)$/i.test(number) ? nodeIdOf(BigInt(number)) : text;
  return datapathIdOf(nodeId) === undefined ? undefined : nodeId;
}
