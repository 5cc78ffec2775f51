import {
  bigUint,
  byVersion,
  findProperty,
  ignoredRest,
  type Layout,
  lifted,
  list,
  mapped,
  named,
  onlyIn13,
  pad,
  properties,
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
} from '../codec/layout.js';
import { duration } from './statistics.js';

const mac = bigUint(6);

const identity = { hardwareAddress: mac, _pad2: pad(2), name: text(16), config: u32, state: u32 };
const ethernetFeatures = { current: u32, advertised: u32, supported: u32, peer: u32, currentSpeed: u32, maxSpeed: u32 };
const NO_FEATURES = { current: 0, advertised: 0, supported: 0, peer: 0, currentSpeed: 0, maxSpeed: 0 };

/** The members that OpenFlow 1.3 has inline are in the Ethernet property in 1.5. A port of another kind lacks it. */
function ethernetProperty<T extends object>(body: Layout<T>, absent: T): Layout<T> {
  return mapped(
    properties({ ethernet: { code: 0, body: struct({ value: body }) } }),
    (all) => findProperty(all, 'ethernet')?.value ?? absent,
    (value) => [{ type: 'ethernet', value } as const],
  );
}

const portBodyIn15 = lifted(
  'features',
  struct({
    _pad: pad(2),
    ...identity,
    features: ethernetProperty(struct({ _pad: pad(4), ...ethernetFeatures }), NO_FEATURES),
  }),
);

export const portDescription = byVersion(
  struct({ port: u32, _pad: pad(4), ...identity, ...ethernetFeatures }),
  lifted('body', struct({ port: u32, body: sized(portBodyIn15, 4) })),
);

export type PortDescription = ValueOf<typeof portDescription>;

export const portStatus = struct({
  reason: named(u8, ['add', 'delete', 'modify']),
  _pad: pad(7),
  description: portDescription,
});

const portChange = { port: u32, _pad: pad(4), hardwareAddress: mac, _pad2: pad(2), config: u32, mask: u32 };

export const portMod = byVersion(
  struct({ ...portChange, advertise: u32, _pad3: pad(4) }),
  lifted(
    'features',
    struct({ ...portChange, features: ethernetProperty(struct({ advertise: u32 }), { advertise: 0 }) }),
  ),
);

export const portRequest = struct({ port: u32, _pad: pad(4) });

const traffic = {
  rxPackets: u64,
  txPackets: u64,
  rxBytes: u64,
  txBytes: u64,
  rxDropped: u64,
  txDropped: u64,
  rxErrors: u64,
  txErrors: u64,
};
const ethernetErrors = { rxFrameErrors: u64, rxOverrunErrors: u64, rxCrcErrors: u64, collisions: u64 };
const UNCOUNTED = 2n ** 64n - 1n;
const NO_ERRORS = {
  rxFrameErrors: UNCOUNTED,
  rxOverrunErrors: UNCOUNTED,
  rxCrcErrors: UNCOUNTED,
  collisions: UNCOUNTED,
};

const errors = ethernetProperty(struct({ _pad: pad(4), ...ethernetErrors }), NO_ERRORS);

export const portStats = byVersion(
  struct({ port: u32, _pad: pad(4), ...traffic, ...ethernetErrors, ...duration }),
  sized(lifted('errors', struct({ _pad: pad(2), port: u32, ...duration, ...traffic, errors }))),
);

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

export const queueConfigReply = onlyIn13(struct({ port: u32, _pad: pad(4), queues: list(queue) }));
export const queueStatsRequest = struct({ port: u32, queueId: u32 });

const queueCounters = { port: u32, queueId: u32, txBytes: u64, txPackets: u64, txErrors: u64, ...duration };

export const queueStats = byVersion(
  struct(queueCounters),
  sized(struct({ _pad: pad(6), ...queueCounters, _properties: ignoredRest })),
);
