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

/** Keys whose desired rule may have changed, and how far into config's history the switch has been brought. */
export class DirtyKeys {
  keys: Set<RuleKey> = new Set();
  /** The config version that the switch, or its window, has confirmed. */
  confirmed: number = -1;

  constructor(public version: number) {}

  /** Gives up the keys as a working set, which costs less than moving them into one. */
  take(): Set<RuleKey> {
    const { keys } = this;
    this.keys = new Set();
    return keys;
  }

  /** Moves the keys into a working set, and returns the version that they bring it to. */
  drainInto(working: KeySet): number {
    for (const key of this.keys) working.add(key);
    this.keys.clear();
    return this.version;
  }
}

/** What the parts of one writer share for the life of its connection. Nothing outside `sync/` sees it. */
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
  /** The table and cookie of each `delete_learned` that the last dump showed, or that has been sent since. */
  readonly deleteLearnedCookies: Set<string>;
  prefilled?: PrefilledBundle;
  /** While the switch is not live, its tables as they were last known. */
  formerInstalled?: InstalledRules;
  /** While the switch is not live, its tables as a job has last read or restored them. It may never have been live here. */
  oldTables?: RuleTable;
  readonly ledgerUpdater: LedgerUpdater;
  readonly guard: RemovalGuard;
  readonly settings: Settings;
  readonly history: History;
  readonly clock: Clock;
  readonly log: Logger;
  nextBundleId(): number;
  /** As it is stored now. */
  syncMode(): SyncMode;
  isRollingBack(): boolean;
  /** Whether the store has ever held config for the switch. */
  isManaged(): boolean;
}

/** What it takes to send rules, whether or not they are config. */
export type Connection = Pick<
  WriterContext,
  'session' | 'prefilled' | 'adjustments' | 'untagged' | 'deleteLearnedCookies' | 'clock' | 'log' | 'nextBundleId'
>;
