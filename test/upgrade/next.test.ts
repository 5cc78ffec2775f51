import { describe, expect, test } from 'vitest';
import type { UpgradeEvent } from '../../src/forwarding/upgrade-state/events.js';
import { NO_UPGRADE, next } from '../../src/forwarding/upgrade-state/next.js';
import { syncModeIn, UPGRADE_PHASES, type UpgradeState } from '../../src/forwarding/upgrade-state/state.js';
import { ROLLBACK_DETAILS, ROLLBACKS, recordsFor, upgradeStateOf } from '../../src/forwarding/upgrade-state/stored.js';
import { listOf } from '../../src/model/data.js';

const CONTEXT = { now: 5000, latestRevision: 30, upgrade: 7, isManaged: true };
const snapshot = (content: string, wasInSync = true) => ({ content, wasInSync });
const point = (base: number, content?: string) => ({
  base,
  reverted: [],
  wasManaged: true,
  snapshot: content && snapshot(content),
});
const [A, B] = [point(10, 'A'), point(20, 'B')];

const IDLE: UpgradeState = {
  ...NO_UPGRADE,
  isUpgrading: false,
  mark: undefined,
  isGuarded: false,
  isUnconfirmed: false,
};
const recorded = (phase, more = {}): UpgradeState => ({
  ...IDLE,
  phase,
  upgrade: 6,
  since: 1000,
  restorePoint: A,
  ...more,
});

/** A typical state for each phase. */
const STATES = {
  idle: IDLE,
  open: recorded('open', { mark: 'opened' }),
  reopened: recorded('reopened', { mark: 'opened', isUnconfirmed: true, reopenedAt: B }),
  committing: recorded('committing', { mark: 'opened' }),
  abandoned: recorded('abandoned', { isGuarded: true }),
  closed: recorded('closed'),
  'rolling-back': recorded('rolling-back', { mark: 'held' }),
  'rolled-back': recorded('rolled-back', { restorePoint: point(10), rolledBack: { through: 25, wasUntouched: false } }),
};

const EVENTS: { [Type in UpgradeEvent['type']]: Omit<Extract<UpgradeEvent, { type: Type }>, 'type'> } = {
  flag: {},
  open: { isRequested: true },
  snapshot: { snapshot: snapshot('fresh') },
  discard: {},
  'commit-start': { witnesses: [], isOrdered: false, needsConfirmation: false },
  'commit-done': {},
  'commit-failed': { wasWiped: false },
  confirm: {},
  reconcile: { guardTripped: false, checkedRevision: 30 },
  release: {},
  guard: { guardTripped: false },
  revert: { revisions: [9], snapshot: 'A without 9' },
  corrected: { revisions: [9] },
  'rollback-start': {},
  'rollback-done': { through: 31, wasUntouched: false, keepsSnapshot: false },
  'rollout-start': {},
  expire: {},
};

const after = (state, type, more = {}) => next(state, { type, ...EVENTS[type], ...CONTEXT, ...more }) as UpgradeState;

// The phase after each event. "=" is no change at all, "~" a change within the phase, and "!" a refusal.
const TABLE = `
                idle          open             reopened         committing       abandoned     closed        rolling-back   rolled-back
flag            =             =                =                =                =             =             =              =
open            open          ~                ~                ~                open          open          !rolling-back  open
snapshot        =             ~                ~                =                =             =             =              =
discard         ~             ~                ~                ~                ~             ~             !rolling-back  ~
commit-start    !no-window    committing       committing       =                !no-window    !no-window    !rolling-back  !no-window
commit-done     =             closed           closed           closed           closed        =             !rolling-back  !no-window
commit-failed   =             =                =                open             =             =             =              =
confirm         =             =                open             =                =             =             =              =
reconcile       =             =                =                =                closed        =             !rolling-back  =
release         =             !upgrade-window  !upgrade-window  !upgrade-window  closed        =             !rolling-back  =
guard           =             =                =                =                closed        =             =              =
revert          =             ~                ~                ~                ~             ~             !rolling-back  ~
corrected       =             =                =                =                =             =             =              =
rollback-start  !no-rollback  rolling-back     rolling-back     rolling-back     rolling-back  rolling-back  =              !no-rollback
rollback-done   !no-rollback  !no-rollback     !no-rollback     !no-rollback     !no-rollback  !no-rollback  rolled-back    !no-rollback
rollout-start   !no-window    =                !no-window       !no-window       !no-window    !no-window    !rolling-back  !no-window
expire          =             =                =                =                =             idle          =              idle`;

const cellsOf = (table: string) =>
  table
    .trim()
    .split('\n')
    .map((row) => row.trim().split(/ +/));
const [HEADS, ...ROWS] = cellsOf(TABLE);

function outcomeOf(state: UpgradeState, event: string): string {
  const result = after(state, event);
  if (typeof result === 'string') return `!${result}`;
  if (result.phase !== state.phase) return result.phase;
  return JSON.stringify(result) === JSON.stringify(state) ? '=' : '~';
}

test('the table has every phase and every event', () => {
  expect([HEADS, ROWS.map(([event]) => event)]).toEqual([UPGRADE_PHASES, Object.keys(EVENTS)]);
});

test.each(ROWS)('%s in every phase', (event, ...expected) => {
  expect(HEADS.map((phase) => outcomeOf(STATES[phase], event))).toEqual(expected);
});

// The same table for a switch in a rollout. Each column combines a phase of the rollout with a phase of the switch.
const ROLLOUT_TABLE = `
                forward/open  paused/open  committing/open  committing/closed  backward/open  backward/closed  restoring/closed
open            =             =            =                !rollout           =              !rollout         !rollout
snapshot        =             =            =                =                  =              =                =
discard         !rollout      !rollout     !rollout         !rollout           ~              ~                ~
commit-start    !rollout      committing   committing       !no-window         !rollout       !rollout         !rollout
release         !rollout      !rollout     !rollout         !rollout           !rollout       !rollout         !rollout
revert          !rollout      !rollout     !rollout         !rollout           !rollout       !rollout         !rollout
rollback-start  !rollout      !rollout     !rollout         !rollout           !rollout       !rollout         rolling-back
rollout-start   !rollout      !rollout     !rollout         !rollout           !rollout       !rollout         !rollout
expire          =             =            =                =                  =              =                =`;

const [ROLLOUT_HEADS, ...ROLLOUT_ROWS] = cellsOf(ROLLOUT_TABLE);

test.each(ROLLOUT_ROWS)('%s in a rollout', (event, ...expected) => {
  const states = ROLLOUT_HEADS.map((head) => head.split('/')).map(([rollout, phase]) => ({
    ...STATES[phase],
    rollout,
  }));
  expect(states.map((state) => outcomeOf(state, event))).toEqual(expected);
});

describe('a window', () => {
  test.each(['idle', 'closed', 'rolled-back'])('that opens in %s has a new base, and no snapshot yet', (phase) => {
    expect(after(STATES[phase], 'open')).toMatchObject({ restorePoint: point(30), upgrade: 7, mark: 'opened' });
  });

  test('is timed from its first snapshot', () => {
    const first = after(after(IDLE, 'open'), 'snapshot', { now: 6000 });
    expect([first.since, after(first, 'snapshot', { now: 7000 }).since]).toEqual([6000, 6000]);
  });

  test('that follows an abandoned one keeps its base', () => {
    expect(after(STATES.abandoned, 'open').restorePoint).toEqual(point(10));
  });

  test('does not open for a write to a live switch, and does for one to a switch that is held', () => {
    expect(after(STATES.closed, 'open', { isRequested: false })).toBe(STATES.closed);
    expect(after({ ...STATES.closed, mark: 'held' }, 'open', { isRequested: false })).toMatchObject({
      phase: 'open',
      mark: 'held',
    });
  });

  test('on a switch that was away for its rollback owes it the snapshot, and cannot be committed before', () => {
    const state = after({ ...STATES['rolled-back'], restorePoint: A }, 'open');
    expect(state).toMatchObject({ restorePoint: { base: 30, snapshot: snapshot('A', false) } });
    expect([after(state, 'snapshot'), after(state, 'commit-start')]).toEqual([state, 'reverting']);
    expect(after(after(state, 'corrected'), 'commit-start').phase).toBe('committing');
  });

  test('whose flag is cleared keeps writes back until a reconciliation that the guard has checked', () => {
    const cleared = { ...STATES.open, mark: undefined };
    const phases = [
      after(cleared, 'guard'),
      after(cleared, 'reconcile', { checkedRevision: 9 }),
      after(cleared, 'reconcile', { guardTripped: true }),
      after(cleared, 'reconcile'),
    ].map((state) => `${state.phase} ${syncModeIn(state)}`);
    expect(phases).toEqual(['open uncommitted', 'open uncommitted', 'abandoned live', 'closed live']);
  });

  test('that has been left stays so until the flag is set again', () => {
    const committed = after({ ...STATES.committing, isUpgrading: true, mark: undefined }, 'commit-done');
    expect([committed, after(committed, 'flag')].map(syncModeIn)).toEqual(['live', 'window']);
  });
});

describe('an unconfirmed commit', () => {
  const committed = after(after(STATES.open, 'commit-start', { needsConfirmation: true }), 'commit-done');
  const reopened = after(after(committed, 'open'), 'snapshot', { snapshot: snapshot('B') });

  test('keeps its way back under a new window, which has its own once the commit is confirmed', () => {
    expect(reopened).toMatchObject({ phase: 'reopened', restorePoint: A, reopenedAt: point(30, 'B') });
    const confirmed = { restorePoint: point(30, 'B'), reopenedAt: undefined, isUnconfirmed: false };
    expect(after(reopened, 'confirm')).toMatchObject({ phase: 'open', ...confirmed });
    const twice = after(after(reopened, 'commit-start'), 'commit-done');
    expect([twice.restorePoint, after(twice, 'confirm')]).toMatchObject([A, { phase: 'closed', ...confirmed }]);
  });

  test('keeps its deadline when a later commit fails, which loses only its own', () => {
    const failed = (state, wasWiped = false) =>
      after(after(state, 'commit-start', { needsConfirmation: true }), 'commit-failed', { wasWiped });
    expect([failed(reopened), failed(STATES.open), failed(STATES.open, true)]).toMatchObject([
      { phase: 'reopened', isUnconfirmed: true },
      { phase: 'open', isUnconfirmed: false },
      { phase: 'open', isUnconfirmed: true },
    ]);
  });

  test('does not expire, and a confirmation does not move the goal of its rollback', () => {
    expect(after(committed, 'expire')).toBe(committed);
    expect(after(after(reopened, 'rollback-start'), 'confirm').restorePoint).toEqual(A);
  });
});

test('a revert changes the restore point, and old tables that still forward are corrected for each revision', () => {
  const reverted = after(after(STATES.open, 'revert'), 'revert', { revisions: [8] });
  expect(reverted.restorePoint).toEqual({ ...point(10, 'A without 9'), reverted: [8, 9] });
  expect(
    [reverted, after(reverted, 'corrected'), after(STATES.closed, 'revert')].map(({ correction }) => correction),
  ).toEqual([{ needsSnapshot: false, revisions: [8, 9] }, { needsSnapshot: false, revisions: [8] }, undefined]);
});

test('every state that events can reach is consistent, has a way back to live, and is read as it was stored', () => {
  const variants = [
    ...Object.keys(EVENTS).map((type) => [type, {}]),
    ['open', { isRequested: false }],
    ['commit-start', { needsConfirmation: true, isOrdered: true }],
    ['commit-failed', { wasWiped: true }],
    ['reconcile', { guardTripped: true }],
    ['rollback-done', { keepsSnapshot: true, wasUntouched: true }],
  ];
  const reached = new Map([[JSON.stringify(IDLE), IDLE]]);
  for (const state of reached.values()) {
    const isReverted = state.restorePoint?.reverted.length > 0;
    const nexts = [
      after({ ...state, isUpgrading: !state.isUpgrading }, 'flag'),
      // A revision is reverted once, and only after the unconfirmed commits have been rolled back.
      ...variants
        .filter(([type]) => type !== 'revert' || !(isReverted || state.isUnconfirmed))
        .map(([type, more]) => after(state, type, more)),
    ];
    for (const each of nexts) if (typeof each !== 'string') reached.set(JSON.stringify(each), each);
  }
  expect(new Set(Array.from(reached.values(), ({ phase }) => phase))).toEqual(new Set(UPGRADE_PHASES));
  for (const state of reached.values()) {
    const { phase, restorePoint, reopenedAt, isUnconfirmed, correction } = state;
    const rolledBack = after(state, 'rollback-start');
    const { record, snapshot: stored, details } = recordsFor('s', state, true);
    const listed = (item) => listOf('id', item ? [item] : []);
    const root = {
      [ROLLBACKS]: { switch: listed(record), snapshot: listed(stored) },
      [ROLLBACK_DETAILS]: { switch: listed(details) },
    };
    const { isUpgrading, mark, isGuarded } = state;
    const facts = [
      (phase === 'idle') === (restorePoint === undefined),
      phase !== 'reopened' || reopenedAt !== undefined,
      !reopenedAt || isUnconfirmed,
      !isUnconfirmed || !['idle', 'rolled-back'].includes(phase),
      !correction || ['open', 'committing'].includes(phase),
      rolledBack === 'no-rollback' || syncModeIn(after(rolledBack, 'rollback-done')) === 'live',
    ];
    if (facts.includes(false)) expect.fail(`fact ${facts.indexOf(false)} is false of ${JSON.stringify(state)}`);
    expect({ ...upgradeStateOf(root, 's'), isUpgrading, mark, isGuarded, isUnconfirmed }).toEqual(state);
  }
});
