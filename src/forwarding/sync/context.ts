import type { Logger } from 'pino';
import type { Clock } from '../../common/clock.js';
import type { Settings } from '../../settings/settings.js';
import type { Session } from '../../switch/session.js';
import type { KeySet } from '../plan/plan.js';
import type { RuleKey } from '../rules/key.js';
import type { RuleTable } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { InstalledRules } from '../state/installed.js';
import type { Refusals } from '../state/refusals.js';
import type { SyncMode } from '../upgrade-state/state.js';
import type { Adjustments } from './adjustments.js';
import type { RemovalGuard } from './guard.js';
import type { History } from './history.js';
import type { LedgerUpdater } from './ledger-updater.js';
import type { PrefilledBundle } from './prefilled-bundle.js';
import type { Repairs } from './repairs.js';

/**
 * The keys whose desired rule may have changed since the writer last planned, for one connection.
 *
 * The manager adds keys and advances `version` in the turn of each commit. A job takes the keys, and sets `confirmed`
 * once the switch or its window has them. A write has arrived when `confirmed` has reached the write's version.
 */
export class DirtyKeys {
  keys: Set<RuleKey> = new Set();
  /** The config version that the switch, or its window, has confirmed. -1 if it has confirmed none. */
  confirmed: number = -1;

  constructor(public version: number) {}

  /** Hands over the whole set and starts a new one, which is cheaper than `drainInto`. */
  take(): Set<RuleKey> {
    const { keys } = this;
    this.keys = new Set();
    return keys;
  }

  /** Moves the keys into a working set, and returns the config version that the set then covers. */
  drainInto(working: KeySet): number {
    for (const key of this.keys) working.add(key);
    this.keys.clear();
    return this.version;
  }
}

/**
 * The state and services that the parts of one writer share. The manager builds it when a switch connects, and it ends
 * with the connection. `desired` belongs to the manager and outlives it. No other code outside `sync/` uses it.
 */
export interface WriterContext {
  readonly session: Session;
  readonly desired: DesiredRules;
  readonly dirty: DirtyKeys;
  readonly refusals: Refusals;
  readonly adjustments: Adjustments;
  readonly repairs: Repairs;
  /** By key, the ids under which flows that config does not hold are shown. */
  readonly flowIds: Map<RuleKey, string>;
  /** The keys of dumped flows that may have been given to the switch as `vlan_tci=0`. */
  readonly untagged: Set<RuleKey>;
  /** The table and cookie of each `delete_learned` action that the last dump showed, or that has been sent since. */
  readonly deleteLearnedCookies: Set<string>;
  prefilled?: PrefilledBundle;
  /** While the switch is not live, the installed rules from when it was last live on this connection. */
  formerInstalled?: InstalledRules;
  /**
   * While the switch is not live, its tables as a job last read or restored them. Set even if it was never live here.
   */
  oldTables?: RuleTable;
  readonly ledgerUpdater: LedgerUpdater;
  readonly guard: RemovalGuard;
  readonly settings: Settings;
  readonly history: History;
  readonly clock: Clock;
  readonly log: Logger;
  nextBundleId(): number;
  /** Reads the sync mode from the present stored state. */
  syncMode(): SyncMode;
  isRollingBack(): boolean;
  /** Whether the store has ever held config for the switch. */
  isManaged(): boolean;
}

/** The part of the context that is needed to send rules, whether or not they come from config. */
export type Connection = Pick<
  WriterContext,
  'session' | 'prefilled' | 'adjustments' | 'untagged' | 'deleteLearnedCookies' | 'clock' | 'log' | 'nextBundleId'
>;
