import { byVersion, findProperty, list, mapped, properties, struct, u32, type ValueOf } from '../codec/layout.js';

/** Each pair holds the mask for the master or equal role, and then the mask for the slave role. */
const asyncConfigIn13 = struct({
  packetInMask: list(u32, 2),
  portStatusMask: list(u32, 2),
  flowRemovedMask: list(u32, 2),
});

export type AsyncConfig = ValueOf<typeof asyncConfigIn13>;

const body = struct({ mask: u32 });

/** OpenFlow 1.5 has more kinds of event. Their masks stay unchanged when a message omits them. */
const ROWS_IN_15 = {
  packetInMask_slave: { code: 0, body },
  packetInMask_master: { code: 1, body },
  portStatusMask_slave: { code: 2, body },
  portStatusMask_master: { code: 3, body },
  flowRemovedMask_slave: { code: 4, body },
  flowRemovedMask_master: { code: 5, body },
};

const KINDS = ['packetInMask', 'portStatusMask', 'flowRemovedMask'] as const;
const ROLES = ['master', 'slave'] as const;

export const asyncConfig = byVersion(
  asyncConfigIn13,
  mapped(
    properties(ROWS_IN_15),
    (all): AsyncConfig => {
      const pair = (kind: keyof AsyncConfig): number[] =>
        ROLES.map((role) => findProperty(all, `${kind}_${role}`)?.mask ?? 0);
      return {
        packetInMask: pair('packetInMask'),
        portStatusMask: pair('portStatusMask'),
        flowRemovedMask: pair('flowRemovedMask'),
      };
    },
    (config) =>
      KINDS.flatMap((kind) =>
        ROLES.map((role, index) => ({ type: `${kind}_${role}` as const, mask: config[kind][index] ?? 0 })),
      ),
  ),
);
