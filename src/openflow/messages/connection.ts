import { list, named, pad, properties, struct, text, u8, u16, u32, u64, type ValueOf } from '../codec/layout.js';

export const hello = struct({
  elements: properties({ version_bitmap: { code: 1, body: struct({ bitmaps: list(u32) }) } }),
});

export function helloOffering(...versions: number[]): ValueOf<typeof hello> {
  return {
    elements: [{ type: 'version_bitmap', bitmaps: [versions.reduce((bits, version) => bits | (1 << version), 0)] }],
  };
}

/**
 * Returns the wire versions that a peer supports: those in its bitmap or, without one, every version up to its
 * header's.
 */
export function offeredVersions(headerVersion: number, { elements }: ValueOf<typeof hello>): number[] {
  const bitmap = elements.find((element) => element.type === 'version_bitmap')?.bitmaps[0];
  const candidates = Array.from({ length: 31 }, (_, index) => index + 1);
  return candidates.filter((version) => (bitmap === undefined ? version <= headerVersion : (bitmap >>> version) & 1));
}

export const features = struct({
  datapathId: u64,
  bufferCount: u32,
  tableCount: u8,
  auxiliaryId: u8,
  _pad: pad(2),
  capabilities: u32,
  reserved: u32,
});

export const description = struct({
  manufacturer: text(256),
  hardware: text(256),
  software: text(256),
  serialNumber: text(32),
  datapath: text(256),
});

export type Features = ValueOf<typeof features>;
export type Description = ValueOf<typeof description>;

export const switchConfig = struct({ flags: u16, missSendLength: u16 });
export const role = struct({
  role: named(u32, ['nochange', 'equal', 'master', 'slave']),
  _pad: pad(4),
  generationId: u64,
});
