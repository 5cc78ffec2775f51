import type { Logger } from 'pino';
import type { Clock } from '../../common/clock.js';
import { findUnmet } from '../../openflow/known-packet.js';
import type { ModError } from '../../switch/mod-stream.js';
import type { Session } from '../../switch/session.js';
import { sameData } from '../../yang/data/data.js';
import { describeUnmet } from '../mapping/compile/consistency.js';
import type { KeySet, PlannedMod } from '../plan/plan.js';
import { OPTION_IN_USE } from '../plan/unbundled.js';
import { mayBeUntagged } from '../plan/untagged.js';
import { flowOf } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { type Entry, entryName } from '../state/entry.js';
import { expiredUnseen } from '../state/expiry.js';
import { type Dump, type ForeignHandling, InstalledRules } from '../state/installed.js';
import type { ForwardingPolicy } from '../state/policy.js';
import type { History } from './history.js';
import type { LedgerUpdater } from './ledger-updater.js';
import { readSwitch } from './read-switch.js';

/** Keys whose target may have changed, and how far into config's history the switch has been brought. */
export class DirtyKeys {
  readonly keys: Set<string> = new Set();
  /** The config version that the switch, or its window, has confirmed. */
  confirmed: number = -1;

  constructor(public version: number) {}

  /** Moves the keys into a working set, and returns the version that they bring it to. */
  drainInto(working: KeySet): number {
    for (const key of this.keys) working.add(key);
    this.keys.clear();
    return this.version;
  }
}

/** What the direct path and the window share for the life of one connection. */
export interface WriterContext {
  readonly session: Session;
  readonly desired: DesiredRules;
  readonly dirty: DirtyKeys;
  /** By entry id. An entry stays refused until it is edited, or the switch is reconciled or committed again. */
  readonly refusals: Map<string, string>;
  /** By key, the ids under which flows that config does not hold are shown. */
  readonly flowIds: Map<string, string>;
  /** The keys of dumped flows that may have been given to the switch as `vlan_tci=0`. */
  readonly untagged: Set<string>;
  readonly ledgerUpdater: LedgerUpdater;
  readonly policy: ForwardingPolicy;
  readonly history: History;
  readonly clock: Clock;
  readonly log: Logger;
  nextBundleId(): number;
}

export const OPTION_IN_USE_FIX =
  'a tunnel option cannot change while flows on the switch use it; change it outside an upgrade, or add another option under another index';

const HINTS: Readonly<Record<string, string>> = {
  [OPTION_IN_USE]: OPTION_IN_USE_FIX,
  NXTTMFC_DUP_ENTRY: 'another tunnel option has this class and type',
  NXTTMFC_TABLE_FULL: 'all tunnel options together can have 256 bytes',
};

function explain(entry: Entry, errorName: string): string {
  const flows = errorName === 'OFPBAC_MATCH_INCONSISTENT' ? entry.rules.flatMap((rule) => flowOf(rule) ?? []) : [];
  const unmet = flows.map(findUnmet).find(Boolean);
  const hint = unmet ? describeUnmet(unmet) : HINTS[errorName];
  return `the switch refused it: ${errorName}${hint ? ` (${hint})` : ''}`;
}

/** These speak of the bundle, whichever message they answer. */
const BUNDLE_FAULTS: ReadonlySet<string> = new Set(['OFPBFC_BAD_ID', 'OFPBFC_BUNDLE_CLOSED', 'OFPBFC_TIMEOUT']);

/** Blames each refusal on its entry, and describes them. Throws when the cause is that we are no longer master. */
export function recordRefusals(context: WriterContext, refusals: readonly ModError<PlannedMod>[]): string[] {
  const described: string[] = [];
  for (const {
    mod: { entry },
    error,
  } of refusals) {
    if (error.errorName === 'OFPBRC_IS_SLAVE') throw error;
    if (!entry || BUNDLE_FAULTS.has(error.errorName)) continue;
    const reason = explain(entry, error.errorName);
    described.push(`${entryName(entry.id)}: ${reason}`);
    // An entry that was edited meanwhile is a different one.
    if (sameData(entry.source, context.desired.entries.get(entry.id)?.source)) context.refusals.set(entry.id, reason);
  }
  if (described.length > 0) {
    context.history.note(
      context.session.nodeId,
      'error',
      `${described[0]}${described.length > 1 ? `, and ${described.length - 1} more were refused` : ''}`,
    );
  }
  return described;
}

export async function readDump({ session, desired, clock, untagged }: WriterContext): Promise<Dump> {
  const dump = await readSwitch(session, clock, (key) => desired.desiredRule(key));
  if (session.isOpenVswitch) for (const key of dump.rules.keys()) if (mayBeUntagged(key)) untagged.add(key);
  return dump;
}

/** Reads the switch, notes what has expired on it, and sorts the rest into ours and foreign. */
export async function readInstalled(
  context: WriterContext,
  handling: ForeignHandling,
  previous?: InstalledRules,
): Promise<InstalledRules> {
  const { desired, clock } = context;
  const dump = await readDump(context);
  context.ledgerUpdater.expire(expiredUnseen(desired, dump, clock.now()));
  return InstalledRules.classify(dump, desired, context.policy, handling, previous);
}
