import { render, type VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Overview, Restconf } from '../../model/restconf.js';
import { isRolloutUnderWay, rolloutText, unconfirmedText } from '../../model/summaries.js';
import { Confirm } from './confirm.js';
import { PageAge, ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { NetworkView } from './map/network.js';
import { NetworkRehearsalView } from './map/rehearsal.js';
import { Empty, Problem, Time } from './parts.js';
import { RevisionsView } from './revisions.js';
import { usePath } from './route.js';
import { type ActionOutcome, type ConsoleSession, type ConsoleUser, type Question, SessionContext } from './session.js';
import { SwitchView } from './switch.js';
import { SwitchesView } from './switches.js';
import { UpgradeView } from './upgrade.js';

type ToldOutcome = ActionOutcome & { readonly time: string };

const TABS = { Switches: '/', Network: '/network', Upgrade: '/upgrade', Revisions: '/revisions' } as const;

async function readSession(restconf: Restconf): Promise<{ user: ConsoleUser; overview: Overview }> {
  const [user, overview] = await Promise.all([restconf.send<ConsoleUser>('GET', '/console/user'), restconf.overview()]);
  return { user, overview };
}

function View({ path }: { path: string }): VNode {
  const word = /^\/switch\/(.+)/.exec(path)?.[1]?.replace(/%3A/gi, ':');
  if (word) return <SwitchView key={word} word={word} />;
  if (path === '/network') return <NetworkView />;
  if (path === '/upgrade') return <UpgradeView />;
  if (path === '/upgrade/rehearsal') return <NetworkRehearsalView />;
  if (path === '/revisions') return <RevisionsView />;
  return <SwitchesView />;
}

function Navigation({ path, session }: { path: string; session: ConsoleSession | undefined }): VNode {
  const windows = session?.overview.node?.filter(({ window }) => window).length;
  const current = Object.values(TABS).findLast((start) => path.startsWith(start));
  return (
    <nav>
      <img src="icon.svg" alt="" />
      <strong>flowkeeper</strong>
      <span class="tabs">
        {Object.entries(TABS).map(([title, start]) => (
          <a key={title} href={`#${start}`} aria-current={start === current && 'page'}>
            {title} {title === 'Upgrade' && windows ? <span class="badge staging">{windows}</span> : null}
          </a>
        ))}
      </span>
      <span class="grow" />
      <PageAge />
      <span class="quiet">{session && `${session.user.name}, ${session.user.role}`}</span>
    </nav>
  );
}

/** The notice shows its time, because it describes one moment and is not updated. */
function OutcomeNotice({ outcome, onClose }: { outcome: ToldOutcome; onClose(): void }): VNode {
  const { isWhole, text, details, time } = outcome;
  const notice = useRef<HTMLDivElement>(null);
  useEffect(() => void notice.current?.scrollIntoView({ block: 'nearest' }), [time]);
  return (
    <div ref={notice} class={`notice outcome ${isWhole ? 'committed' : 'held'}`} role="status">
      <div class="grow">
        <strong>{text}</strong> <Time value={time} />
        {details}
      </div>
      <button type="button" onClick={onClose}>
        Dismiss
      </button>
    </div>
  );
}

function Alarms({ overview: { alarm, unconfirmed, rollout }, path }: { overview: Overview; path: string }): VNode {
  return (
    <>
      <Problem>{alarm?.join('. ')}</Problem>
      <Problem>{unconfirmed && unconfirmedText(unconfirmed)}</Problem>
      {isRolloutUnderWay(rollout) && path !== '/upgrade' && (
        <p class="notice staging">
          <span class="grow">{rolloutText(rollout)}</span> <a href="#/upgrade">Follow it</a>
        </p>
      )}
    </>
  );
}

function Console(): VNode {
  const path = usePath();
  const main = useRef<HTMLElement>(null);
  const [question, setQuestion] = useState<Question>();
  const [outcome, setOutcome] = useState<ToldOutcome>();
  const shownPath = useRef(path);
  useEffect(() => {
    if (shownPath.current === path) return;
    shownPath.current = path;
    setQuestion(undefined);
    setOutcome(undefined);
    // The link that was followed may be gone, and keyboard focus must not return to the top.
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);
  const live = useLive(readSession, null);
  const session = useMemo((): ConsoleSession | undefined => {
    if (!live.data) return undefined;
    const { user, overview } = live.data;
    const switches = new Map(overview.node?.map((summary) => [String(summary.id), summary]));
    return {
      user,
      overview,
      switches,
      readAt: live.readAt ?? 0,
      mayAdminister: user.role === 'admin' && !user.owners,
      nameOf: (nodeId = '') => switches.get(nodeId)?.name ?? nodeId,
      ask(next: Question): void {
        setOutcome(undefined);
        setQuestion(next);
      },
      tell: (told) => setOutcome({ ...told, time: new Date().toISOString() }),
    };
  }, [live.data]);
  const isStale = live.error !== undefined || live.isLate;
  return (
    <SessionContext.Provider value={session}>
      <Navigation path={path} session={session} />
      <div class="page-fault">
        <ReadFault live={live} />
      </div>
      <main ref={main} tabIndex={-1} class={isStale ? 'stale' : undefined}>
        {outcome && <OutcomeNotice outcome={outcome} onClose={() => setOutcome(undefined)} />}
        {session && <Alarms overview={session.overview} path={path} />}
        {session ? <View path={path} /> : !isStale && <Empty title="Loading…" />}
      </main>
      {question && <Confirm question={question} onClose={() => setQuestion(undefined)} />}
    </SessionContext.Provider>
  );
}

render(<Console />, document.body);
