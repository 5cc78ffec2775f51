import {
  bigUint,
  list,
  named,
  pad,
  rest,
  sized,
  struct,
  text,
  tlv,
  u8,
  u16,
  u32,
  u64,
  type ValueOf,
} from './layout.js';

const mac = bigUint(6);

export const portDescription = struct({
  port: u32,
  _pad: pad(4),
  hardwareAddress: mac,
  _pad2: pad(2),
  name: text(16),
  config: u32,
  state: u32,
  current: u32,
  advertised: u32,
  supported: u32,
  peer: u32,
  currentSpeed: u32,
  maxSpeed: u32,
});

export type PortDescription = ValueOf<typeof portDescription>;

export const portStatus = struct({
  reason: named(u8, ['add', 'delete', 'modify']),
  _pad: pad(7),
  description: portDescription,
});

export const portMod = struct({
  port: u32,
  _pad: pad(4),
  hardwareAddress: mac,
  _pad2: pad(2),
  config: u32,
  mask: u32,
  advertise: u32,
  _pad3: pad(4),
});

export const portRequest = struct({ port: u32, _pad: pad(4) });

export const portStats = struct({
  port: u32,
  _pad: pad(4),
  rxPackets: u64,
  txPackets: u64,
  rxBytes: u64,
  txBytes: u64,
  rxDropped: u64,
  txDropped: u64,
  rxErrors: u64,
  txErrors: u64,
  rxFrameErrors: u64,
  rxOverrunErrors: u64,
  rxCrcErrors: u64,
  collisions: u64,
  durationSec: u32,
  durationNsec: u32,
});

const queueRate = struct({ _pad: pad(4), rate: u16, _pad2: pad(6) });

const queueProperty = tlv({
  min_rate: { code: 1, body: queueRate },
  max_rate: { code: 2, body: queueRate },
  experimenter: { code: 0xffff, body: struct({ _pad: pad(4), experimenter: u32, _pad2: pad(4), data: rest }) },
});

const queue = struct({
  queueId: u32,
  port: u32,
  config: sized(struct({ _pad: pad(6), properties: list(queueProperty) }), 8),
});

export const queueConfigReply = struct({ port: u32, _pad: pad(4), queues: list(queue) });
export const queueStatsRequest = struct({ port: u32, queueId: u32 });

export const queueStats = struct({
  port: u32,
  queueId: u32,
  txBytes: u64,
  txPackets: u64,
  txErrors: u64,
  durationSec: u32,
  durationNsec: u32,
});
