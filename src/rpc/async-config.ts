import { type MemberName, type ModelData, objectIn, stringIn } from '../model/data.js';
import { toWire } from '../openflow/codec/batch.js';
import { OPENFLOW_1_5 } from '../openflow/constants.js';
import type { AsyncConfig } from '../openflow/messages/async-config.js';
import type { Channel } from '../switch/channel.js';
import { sendConfirmed } from '../switch/mod-stream.js';
import { DataError } from '../yang/errors.js';
import { bitNames } from '../yang/types.js';
import { answering, type RpcRegistrar, throwErrors } from './registrar.js';

interface MaskedEvents {
  readonly container: MemberName;
  /** The reasons, indexed by wire code. */
  readonly reasons: readonly string[];
  /** The reasons that status depends on. */
  readonly needed: readonly string[];
}

const PORT_REASONS = ['ADD', 'DELETE', 'UPDATE'];
const TIMEOUTS = ['IDLE_TIMEOUT', 'HARD_TIMEOUT'];

const KINDS: Readonly<Record<keyof AsyncConfig, MaskedEvents>> = {
  packetInMask: { container: 'packet-in-mask', reasons: ['NO_MATCH', 'ACTION', 'INVALID_TTL'], needed: [] },
  portStatusMask: { container: 'port-status-mask', reasons: PORT_REASONS, needed: PORT_REASONS },
  flowRemovedMask: {
    container: 'flow-removed-mask',
    reasons: [...TIMEOUTS, 'DELETE', 'GROUP_DELETE'],
    needed: TIMEOUTS,
  },
};
const KIND_NAMES = Object.keys(KINDS) as (keyof AsyncConfig)[];
const ROLES = ['master-mask', 'slave-mask'] as const;
/** OpenFlow 1.5 has extra reasons for an output in the action set, a group or a packet-out. */
const ACTION_BITS_IN_15 = 0b111010;

function bitsOf({ reasons }: MaskedEvents, names: readonly string[], version: number): number {
  const bitsFor = (name: string): number =>
    name === 'ACTION' && version === OPENFLOW_1_5 ? ACTION_BITS_IN_15 : 1 << reasons.indexOf(name);
  return names.reduce((bits, name) => bits | bitsFor(name), 0);
}

/** Bits without a name in the model are left unchanged. */
function masksFor(kind: MaskedEvents, input: ModelData, present: readonly number[], version: number): number[] {
  return ROLES.map((role, index) => {
    const [given, old = 0] = [stringIn(objectIn(input, kind.container), role), present[index]];
    if (given === undefined) return old;
    const names = bitNames(given);
    const lacking = role === 'master-mask' ? kind.needed.filter((name) => !names.includes(name)) : [];
    if (lacking.length > 0)
      throw new DataError(
        'invalid-value',
        `"${kind.container}/${role}" lacks ${lacking.join(' and ')}, and status depends on those events; add them, or leave the mask out`,
      );
    return ((old & ~bitsOf(kind, kind.reasons, version)) | bitsOf(kind, names, version)) >>> 0;
  });
}

function maskData({ reasons }: MaskedEvents, masks: readonly number[]): ModelData {
  const namesIn = (mask = 0): string => reasons.filter((_, code) => (mask >> code) & 1).join(' ');
  return Object.fromEntries(ROLES.map((role, index) => [role, namesIn(masks[index])]));
}

const readConfig = (channel: Channel): Promise<AsyncConfig> =>
  channel.request({ type: 'get_async_request' }, 'get_async_reply');

/** Module `sal-async-config`. The masks last only as long as the connection. */
export function serveAsyncConfigRpcs(rpcs: RpcRegistrar): void {
  rpcs.routed('sal-async-config:get-async', async (_, { session }) => {
    const config = await readConfig(session.channel);
    return Object.fromEntries(KIND_NAMES.map((name) => [KINDS[name].container, maskData(KINDS[name], config[name])]));
  });
  // Run as a job, so that two calls cannot overwrite each other between the read and the write.
  rpcs.routed('sal-async-config:set-async', (input, writer) =>
    writer.run(() =>
      answering(async () => {
        const { channel } = writer.session;
        const config = { ...(await readConfig(channel)) };
        for (const name of KIND_NAMES) config[name] = masksFor(KINDS[name], input, config[name], channel.version);
        const wire = toWire({ ...config, type: 'set_async' }, channel.version);
        throwErrors(await sendConfirmed(channel, [{ wire, name: 'the masks' }]));
      }),
    ),
  );
}
