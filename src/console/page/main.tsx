import { render, type VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Overview } from '../../model/restconf.js';
import { unconfirmedText } from '../../model/summaries.js';
import { restconf, useLive } from './controller.js';
import { Empty, Problem } from './parts.js';
import { RefusedConnections } from './refused.js';
import { RevisionsView } from './revisions.js';
import { SwitchView } from './switch.js';
import { SwitchesView } from './switches.js';
import { UpgradeView } from './upgrade.js';

interface ConsoleSession {
  readonly user: { readonly name: string; readonly role: string };
  readonly overview: Overview;
}

async function readSession(): Promise<ConsoleSession> {
  const [user, overview] = await Promise.all([
    restconf.send<ConsoleSession['user']>('GET', '/console/user'),
    restconf.overview(),
  ]);
  return { user, overview };
}

function View({ route, user, overview }: ConsoleSession & { route: string }): VNode {
  const { node = [] } = overview;
  const nodeId = /^#\/switch\/(.+)/.exec(route)?.[1]?.replace(/%3A/gi, ':');
  if (nodeId) return <SwitchView key={nodeId} nodeId={nodeId} summary={node.find(({ id }) => id === nodeId)} />;
  if (route === '#/upgrade') return <UpgradeView overview={overview} mayWrite={user.role === 'admin'} />;
  if (route === '#/revisions') return <RevisionsView mayWrite={user.role === 'admin'} />;
  return (
    <>
      <SwitchesView switches={node} />
      <RefusedConnections rows={overview['refused-connection'] ?? []} />
    </>
  );
}

function Console(): VNode {
  const [route, setRoute] = useState(location.hash);
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    addEventListener('hashchange', () => {
      setRoute(location.hash);
      // The link that was followed may be gone, and the keyboard must not start from the top again.
      main.current?.focus({ preventScroll: true });
    });
  }, []);
  const { data, error } = useLive(readSession, []);
  const windows = data?.overview.node?.filter(({ window }) => window).length;
  const isUpgrade = route === '#/upgrade';
  const isRevisions = route === '#/revisions';
  const unconfirmed = data?.overview.unconfirmed;
  return (
    <>
      <nav>
        <img src="icon.svg" alt="" />
        <strong>flowkeeper</strong>
        <a href="#/" aria-current={!isUpgrade && !isRevisions && 'page'}>
          Switches
        </a>
        <a href="#/upgrade" aria-current={isUpgrade && 'page'}>
          Upgrade {windows ? <span class="badge staging">{windows}</span> : null}
        </a>
        <a href="#/revisions" aria-current={isRevisions && 'page'}>
          Revisions
        </a>
        <span class="grow" />
        <span class="quiet">{data && `${data.user.name}, ${data.user.role}`}</span>
      </nav>
      <main ref={main} tabIndex={-1} class={error && 'stale'}>
        <Problem>{error && `${error}. ${data ? 'What you see is out of date. ' : ''}Trying again…`}</Problem>
        <Problem>{data?.overview.alarm?.join('. ')}</Problem>
        <Problem>{unconfirmed && unconfirmedText(unconfirmed)}</Problem>
        {data ? <View route={route} {...data} /> : !error && <Empty title="Loading…" />}
      </main>
    </>
  );
}

render(<Console />, document.body);
