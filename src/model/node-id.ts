const NODE_ID = /^openflow:(0|[1-9]\d{0,19})$/;

export function nodeIdOf(datapathId: bigint): string {
  return `openflow:${datapathId}`;
}

/** Undefined when no switch can have that id. */
export function datapathIdOf(nodeId: string): bigint | undefined {
  const digits = NODE_ID.exec(nodeId)?.[1];
  return digits !== undefined && BigInt(digits) < 2n ** 64n ? BigInt(digits) : undefined;
}

/** By datapath id. */
export function compareNodeIds(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : 1);
}
