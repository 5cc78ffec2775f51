import type { VNode } from 'preact';
import type { Summary } from '../../model/restconf.js';
import { counted, DISCARDED, isRolloutUnderWay, missingReplayLines } from '../../model/summaries.js';
import { Choice, Pager, pageOf, Search } from './controls.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { Empty, SwitchName, SwitchNames } from './parts.js';
import { rollbackQuestion } from './questions/rollback.js';
import { startQuestion } from './questions/rollout.js';
import { WaysOutOfHolding } from './questions/window.js';
import { SwitchesWithoutBundles } from './refused.js';
import { RolloutCard } from './rollout.js';
import { linkTo, viewParams } from './route.js';
import { useSession } from './session.js';
import { findSwitches, readDeclared } from './switch-search.js';
import { WindowCard } from './window.js';

/** Every window that is shown makes the controller read its switch repeatedly. */
const PAGE = 5;

const FILTERS: Readonly<Record<string, (summary: Summary) => unknown>> = {
  'with blocked entries': ({ counts }) => counts?.failed || counts?.waiting,
  'with warnings': ({ warnings }) => warnings,
  'with an alarm': ({ alarm, window }) => alarm ?? window?.alarm,
  'awaiting a replay': (summary) => summary['missing-replays'],
  'not atomic': ({ window }) => window?.atomic === false,
  away: ({ phase }) => phase === 'disconnected',
};

/**
 * The rollback button. It is shown from the first window until the restore point expires, so also after the commits.
 */
function RollbackBar(): VNode | null {
  const { mayAdminister, ask } = useSession();
  const live = useLive(
    mayAdminister ? (restconf) => restconf.call('flowkeeper:rollback', { 'dry-run': true }) : undefined,
    null,
  );
  const nodeIds = live.data?.node?.map(({ id }) => id) ?? [];
  if (nodeIds.length === 0) return <ReadFault live={live} />;
  return (
    <section class="card" aria-label="Rollback">
      <ReadFault live={live} />
      <div class="tools">
        <div class={`grow ${dimmedBy(live)}`}>
          A rollback of this upgrade covers <SwitchNames ids={nodeIds} />
        </div>
        <button type="button" onClick={() => ask(rollbackQuestion())}>
          Roll back {counted(nodeIds.length, 'switch', 'switches')}…
        </button>
      </div>
    </section>
  );
}

/** Other reasons for holding a switch come with their own advice. */
const isDiscarded = ({ reason }: Summary): boolean => reason === DISCARDED;

function HeldSwitches({ held }: { held: readonly Summary[] }): VNode | null {
  const { mayAdminister, ask } = useSession();
  const params = viewParams('held');
  if (held.length === 0) return null;
  return (
    <section class="card" aria-label="Held switches">
      <div class="tools">
        <h2>Held switches</h2>
        <span class="quiet">No write reaches them, and they get no window when they reconnect.</span>
        <Pager params={params} size={PAGE} total={held.length} isQuiet />
      </div>
      {pageOf(held, params, PAGE).map((summary) => (
        <div key={summary.id} class="found-on">
          <div class="tools">
            <span class="grow">
              <SwitchName id={summary.id} />:{' '}
              {isDiscarded(summary)
                ? 'its window was discarded, and config still has the staged writes.'
                : (summary.alarm ?? summary.reason)}
            </span>
            {isDiscarded(summary) && (
              <button type="button" disabled={!mayAdminister} onClick={() => ask(rollbackQuestion({ only: summary }))}>
                Roll back…
              </button>
            )}
          </div>
          {isDiscarded(summary) && <WaysOutOfHolding word={summary.name ?? String(summary.id)} />}
        </div>
      ))}
    </section>
  );
}

function NoWindows({ isUpgrading, hasHeld }: { isUpgrading: boolean | undefined; hasHeld: boolean }): VNode {
  if (hasHeld) return <Empty title="No switch has an upgrade window" />;
  return (
    <Empty title="No switch has an upgrade window">
      <p>
        {isUpgrading
          ? 'A switch that is neither committed nor held gets one when it connects. When all are done, end the upgrade.'
          : 'In a window, writes are staged while the present tables keep forwarding, until you commit them.'}
      </p>
      <code>flowkeeper upgrade {isUpgrading ? 'end' : 'begin'}</code>
    </Empty>
  );
}

function Windows({ windows }: { windows: readonly Summary[] }): VNode {
  const params = viewParams();
  const declared = useLive(readDeclared, null);
  const isShown = FILTERS[params.choice('show', Object.keys(FILTERS)) ?? ''] ?? (() => true);
  const found = findSwitches(windows.filter(isShown), params.text('search'), declared.data);
  return (
    <>
      {(windows.length > 1 || found.length === 0) && (
        <div class="tools">
          <Search label="Search windows" hint="A switch's name, label or id" params={params} isMain />
          <Choice label="Show" params={params} name="show" values={Object.keys(FILTERS)} any="all windows" />
          <Pager params={params} size={PAGE} total={found.length} />
        </div>
      )}
      {found.length === 0 && <Empty title="No window matches" />}
      {(found.length > PAGE ? pageOf(found, params, PAGE) : found).map((summary) => (
        <WindowCard key={summary.id} summary={summary} isAlone={found.length === 1} />
      ))}
    </>
  );
}

export function UpgradeView(): VNode {
  const { overview, mayAdminister, ask } = useSession();
  const { node = [], 'upgrade-in-progress': isUpgrading, rollout } = overview;
  const windows = node.filter((each) => each.window ?? each['awaits-commit']);
  const held = node.filter(({ phase }) => phase === 'held');
  const isOpen = isUpgrading || windows.length > 0;
  return (
    <>
      <header>
        <h1>Upgrade</h1>
        <span class={`badge ${isOpen ? 'staging' : ''}`}>{isOpen ? 'in progress' : 'not in progress'}</span>
        {held.length > 0 && (
          <a class="badge held" href={linkTo('/', { show: 'held' })}>
            {counted(held.length, 'switch', 'switches')} held
          </a>
        )}
        <span class="quiet grow">
          {!mayAdminister && 'Your role can view windows, but not commit, discard or roll back.'}
        </span>
        {windows.length > 0 && node.length > 1 && !isRolloutUnderWay(rollout) && (
          <>
            <a class="button" href="#/upgrade/rehearsal">
              Rehearse the network
            </a>
            <button
              type="button"
              disabled={!mayAdminister}
              onClick={() => ask(startQuestion(windows.map(({ id }) => String(id))))}
            >
              Roll out…
            </button>
          </>
        )}
      </header>
      {isOpen &&
        missingReplayLines(overview).map((text) => (
          <p key={text} class="notice held">
            {text}
          </p>
        ))}
      {isOpen && <SwitchesWithoutBundles />}
      {rollout && <RolloutCard />}
      <RollbackBar />
      {!isRolloutUnderWay(rollout) && <HeldSwitches held={held} />}
      {windows.length > 0 && <Windows windows={windows} />}
      {windows.length === 0 && !isRolloutUnderWay(rollout) && (
        <NoWindows isUpgrading={isUpgrading} hasHeld={held.length > 0} />
      )}
    </>
  );
}
