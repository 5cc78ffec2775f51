// What two switches must hold, and what status must say, after any sequence of operations. It follows the manual, and
// shares no code with the controller. Config and tables are maps from a flow's id to the port that it outputs to.

export type Flows = ReadonlyMap<string, string>;

/** The value of a flow that only `validation: lenient` accepts. */
export const INVALID = 'invalid';
const HOSTS = { fixed: 1, a: 2, b: 3, timed: 4 };

export function textOf(id: string, port: string | number): string {
  const match = `priority=10,ip,nw_dst=10.0.0.${HOSTS[id]}`;
  if (port === INVALID) return `${match} actions=no_such_action(1)`;
  return `${id === 'timed' ? 'idle_timeout=65000, ' : ''}${match} actions=output:${port}`;
}

function withFlow(flows: Flows, id: string, port: string | undefined): Flows {
  const copy = new Map(flows);
  if (port === undefined) copy.delete(id);
  else copy.set(id, port);
  return copy;
}

interface Change {
  readonly id: string;
  readonly before: string | undefined;
  readonly after: string | undefined;
}

interface Revision {
  readonly on: SwitchModel;
  readonly changes: readonly Change[];
  readonly isByClient: boolean;
  readonly isRollback: boolean;
  isDropped?: boolean;
}

/** A switch's config when a window opened, and how many revisions there were by then. */
interface Opening {
  config: Flows;
  readonly revisions: number;
  hasSnapshot: boolean;
}

export class SwitchModel {
  config: Flows = new Map([['fixed', '2']]);
  /**
   * The flows that the switch holds. If it is away, the flows that it will hold on its return, before any
   * reconciliation.
   */
  tables: Flows = this.config;
  ports = new Map([
    ['left', 4],
    ['right', 5],
  ]);
  isAway = false;
  mark?: 'opened' | 'held' | 'done';
  isStaging = false;
  upgrade = 0;
  /**
   * A rollback returns to the first opening. There is a second only if a window has opened on an unconfirmed commit.
   */
  openings: Opening[] = [];

  constructor(readonly number: number) {}

  /** A flow is on the switch unless it is invalid or its port is missing. */
  linesOf(flows: Flows): string[] {
    const numberOf = (port: string) => (/^\d+$/.test(port) ? port : this.ports.get(port));
    return [...flows].flatMap(([id, port]) => (numberOf(port) ? textOf(id, numberOf(port)) : [])).sort();
  }

  get hasBlockedEntry(): boolean {
    return this.linesOf(this.config).length < this.config.size;
  }
}

export class Reference {
  readonly switches = [new SwitchModel(1), new SwitchModel(2)];
  flag = false;
  pending?: { writes: Revision[]; committed: Set<SwitchModel> };
  private upgrades = 0;
  private readonly log: Revision[] = [];

  modeOf({ mark, isStaging }: SwitchModel): 'held' | 'window' | 'flag cleared' | 'live' {
    if (mark === 'held') return 'held';
    if (mark === 'opened' || (this.flag && !mark)) return 'window';
    return isStaging ? 'flag cleared' : 'live';
  }

  phaseOf(on: SwitchModel): string {
    const phases = { held: 'held', live: 'live', window: 'staging', 'flag cleared': 'staging' };
    return on.isAway ? 'disconnected' : phases[this.modeOf(on)];
  }

  needsAttention(on: SwitchModel): boolean {
    return on.isAway || on.hasBlockedEntry || ['held', 'flag cleared'].includes(this.modeOf(on));
  }

  /** Does what the controller does by itself for connected switches. */
  settle(): void {
    for (const on of this.switches.filter(({ isAway }) => !isAway)) {
      if (this.modeOf(on) === 'window') this.open(on).hasSnapshot = true;
      if (this.modeOf(on) === 'live') on.tables = on.config;
    }
  }

  connect(on: SwitchModel): void {
    on.isAway = false;
    if (this.modeOf(on) === 'flag cleared') on.isStaging = false;
  }

  write(on: SwitchModel, id: string, port: string | undefined, needsConfirmation = false): void {
    const revision = this.change(on, withFlow(on.config, id, port), true);
    if (needsConfirmation) this.awaited().writes.push(revision);
  }

  setFlag(flag: boolean): void {
    if (flag && (!this.flag || this.switches.some(({ mark }) => mark === 'done'))) this.upgrades++;
    const hadWindow = this.switches.filter((on) => !on.isAway && this.modeOf(on) === 'window');
    if (flag || this.flag) for (const on of this.switches) if (on.mark === 'done') on.mark = undefined;
    this.flag = flag;
    // A window with nothing to commit closes with the flag.
    for (const on of hadWindow) {
      const isEmpty = !on.hasBlockedEntry && String(on.linesOf(on.config)) === String(on.linesOf(on.tables));
      if (this.modeOf(on) === 'flag cleared' && isEmpty) on.isStaging = false;
    }
  }

  beginOn(on: SwitchModel): void {
    if (this.modeOf(on) === 'window') return;
    if (!this.flag && !this.switches.some(({ mark }) => mark === 'opened')) this.upgrades++;
    on.mark = 'opened';
  }

  commit(on: SwitchModel, needsConfirmation: boolean): void {
    on.tables = on.config;
    on.upgrade = this.upgrades;
    if (needsConfirmation) this.awaited().committed.add(on);
    this.release(on);
  }

  release(on: SwitchModel): void {
    on.isStaging = false;
    on.mark = this.flag ? 'done' : undefined;
  }

  confirm(): void {
    for (const on of this.switches) on.openings = on.openings.slice(-1);
    this.pending = undefined;
  }

  inLastUpgrade(): SwitchModel[] {
    return this.switches.filter(
      (on) => on.openings[0] && (on.upgrade === this.upgrades || (on.isStaging && this.modeOf(on) === 'window')),
    );
  }

  /** Returns the number of writes that the rollback drops. */
  rollBack(on: SwitchModel, isByClient = true): number {
    const [{ config, revisions }] = on.openings;
    const dropped = this.log.slice(revisions).filter((revision) => revision.on === on);
    for (const revision of dropped) revision.isDropped = true;
    on.openings = [];
    on.tables = config;
    this.release(on);
    this.change(on, config, isByClient, true);
    this.pending?.committed.delete(on);
    if (this.pending?.committed.size === 0 && this.pending.writes.length === 0) this.pending = undefined;
    return dropped.length;
  }

  deadline(): void {
    const { committed, writes } = this.awaited();
    for (const on of [...committed]) this.rollBack(on, false);
    for (const on of this.switches) {
      const own = writes.filter((write) => write.on === on && !write.isDropped).reverse();
      const without = (flows: Flows, some: Revision[]) =>
        some.flatMap(({ changes }) => changes).reduce((each, { id, before }) => withFlow(each, id, before), flows);
      if (own.length > 0 && this.modeOf(on) !== 'live') this.open(on);
      const [opening] = on.openings;
      const earlier = own.filter((write) => this.log.indexOf(write) < opening?.revisions);
      if (opening) opening.config = without(opening.config, earlier);
      if (on.isStaging) on.tables = without(on.tables, earlier);
      this.change(on, without(on.config, own), false);
    }
    this.pending = undefined;
  }

  /** Returns whether the undo is carried out. */
  undo(): boolean {
    const last = this.log.findLast(({ isByClient }) => isByClient);
    if (!last) return false;
    const { on, changes } = last;
    const lastWrite = this.log.slice(0, this.log.indexOf(last)).findLastIndex((each) => each.on === on);
    const isShare = last.isRollback && this.log.slice(lastWrite + 1).some((each) => each.isRollback && each.on !== on);
    const isClear = changes.every(({ id, before, after }) => [before, after].includes(on.config.get(id)));
    if (isShare || !isClear || changes.every(({ id, before }) => on.config.get(id) === before)) return false;
    this.change(
      on,
      changes.reduce((flows, { id, before }) => withFlow(flows, id, before), on.config),
      true,
    );
    return true;
  }

  get hasRevisions(): boolean {
    return this.log.some(({ isByClient }) => isByClient);
  }

  private awaited() {
    this.pending ??= { writes: [], committed: new Set() };
    return this.pending;
  }

  private open(on: SwitchModel): Opening {
    if (!on.isStaging) {
      const kept = this.pending?.committed.has(on) ? on.openings.slice(0, 1) : [];
      on.openings = [...kept, { config: on.config, revisions: this.log.length, hasSnapshot: false }];
    }
    on.isStaging = true;
    on.upgrade = this.upgrades;
    return on.openings.at(-1);
  }

  private change(on: SwitchModel, config: Flows, isByClient: boolean, isRollback = false): Revision {
    const changes = [...new Set([...on.config.keys(), ...config.keys()])]
      .map((id) => ({ id, before: on.config.get(id), after: config.get(id) }))
      .filter(({ before, after }) => before !== after);
    const revision = { on, changes, isByClient, isRollback };
    if (changes.length === 0) return revision;
    if (this.modeOf(on) !== 'live') this.open(on);
    on.config = config;
    this.log.push(revision);
    return revision;
  }
}
