import { setImmediate } from 'node:timers/promises';
import { type Clock, within } from '../common/clock.js';
import { decoded } from '../openflow/codec/layout.js';
import type { ReportedLimits, TableFeatures } from '../openflow/limits.js';
import { MIN_TABLE_BYTES, tableFeatures, undecodedTables } from '../openflow/messages/table.js';
import type { Settings } from '../settings/settings.js';
import type { Channel } from './channel.js';
import type { Session } from './session.js';

/** The limits are only advice, so they are not worth a longer wait. */
const WAIT_MS = 2000;
/** Several times what Open vSwitch sends, and less than the channel allows. */
const MAX_TABLE_BYTES = 8 * 1024 * 1024;
const MAX_MESSAGE_BYTES = 0xffff;

/** Which limits are needed: those of the flows' tables, and whether those of groups and meters. */
export interface LimitsWanted {
  readonly tableIds: ReadonlySet<number>;
  readonly groups: boolean;
  readonly meters: boolean;
}

type Answers = Pick<ReportedLimits, 'tables' | 'groups' | 'meters'>;

/** Decodes only the wanted tables. */
async function readTables(channel: Channel, wanted: ReadonlySet<number>, maxBytes: number): Promise<Answers['tables']> {
  const [ids, features] = [new Set<number>(), new Map<number, TableFeatures>()];
  let total = 0;
  await channel.undecodedMultipart({ type: 'table_features', entries: [] }, (data) => {
    total += data.length + MIN_TABLE_BYTES;
    // Giving up before the channel's limit keeps the connection open.
    if (total + MAX_MESSAGE_BYTES > maxBytes) throw new Error('the table features are too long');
    for (const [id, bytes] of undecodedTables(data)) {
      ids.add(id);
      if (wanted.has(id)) features.set(id, decoded(tableFeatures, bytes, channel.version));
    }
  });
  return { ids, features };
}

/**
 * Always asks the switch, because a limit can be set at any time without notice. Whatever the switch refuses, ignores
 * or garbles is left out, so this never fails.
 */
export async function readLimits(
  session: Session,
  wanted: LimitsWanted,
  settings: Settings,
  clock: Clock,
): Promise<ReportedLimits> {
  const { channel, features, description } = session;
  const answers: Answers = {};
  // A switch that is held or has a window may not have been read yet.
  const identify = session.isOpenVswitch ? undefined : session.askForTunnelOptions();
  const maxBytes = Math.min(MAX_TABLE_BYTES, settings['limit.multipart']);
  const requests = Promise.allSettled([
    wanted.groups && channel.multipart({ type: 'group_features' }, (groups) => Object.assign(answers, { groups })),
    wanted.meters && channel.multipart({ type: 'meter_features' }, (meters) => Object.assign(answers, { meters })),
    wanted.tableIds.size > 0 &&
      maxBytes > MAX_MESSAGE_BYTES &&
      readTables(channel, wanted.tableIds, maxBytes).then((tables) => Object.assign(answers, { tables })),
  ]);
  // A request that is unanswered when the barrier's reply arrives has been ignored.
  const passed = channel.barrier().then(
    () => setImmediate(),
    () => undefined,
  );
  await within(clock, WAIT_MS, Promise.race([requests, passed]));
  if (Object.keys(answers).length > 0) await identify?.().catch(() => undefined);
  const isOpenVswitch = session.isOpenVswitch || description?.manufacturer.startsWith('Nicira') === true;
  return { ...answers, tableCount: features.tableCount, isOpenVswitch };
}
