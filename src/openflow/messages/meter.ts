import {
  byVersion,
  ignoredRest,
  list,
  named,
  pad,
  rest,
  sized,
  struct,
  tlv,
  u8,
  u16,
  u32,
  type ValueOf,
} from '../codec/layout.js';
import { duration, packetsAndBytes } from './statistics.js';

const rates = { rate: u32, burstSize: u32 };

const band = tlv({
  drop: { code: 1, body: struct({ ...rates, _pad: pad(4) }) },
  dscp_remark: { code: 2, body: struct({ ...rates, precedenceLevel: u8, _pad: pad(3) }) },
  experimenter: { code: 0xffff, body: struct({ ...rates, experimenter: u32, data: rest }) },
});

const meterFields = { flags: u16, meterId: u32, bands: list(band) };

export const meterMod = struct({ command: named(u16, ['add', 'modify', 'delete']), ...meterFields });
export const meterConfig = sized(struct(meterFields));

export type Band = ValueOf<typeof band>;
export type Meter = ValueOf<typeof meterConfig>;

export const meterRequest = struct({ meterId: u32, _pad: pad(4) });

export const meterStats = struct({
  meterId: u32,
  counters: sized(
    struct({
      _pad: pad(6),
      flowCount: u32,
      ...packetsAndBytes,
      ...duration,
      bands: list(struct(packetsAndBytes)),
    }),
    4,
  ),
});

const limits = { maxMeters: u32, bandTypes: u32, capabilities: u32, maxBands: u8, maxColor: u8, _pad: pad(2) };
/** OpenFlow 1.5 adds eight bytes, which Open vSwitch omits. */
export const meterFeatures = byVersion(struct(limits), struct({ ...limits, _features: ignoredRest }));
