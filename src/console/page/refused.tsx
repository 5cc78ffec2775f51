import type { VNode } from 'preact';
import type { RefusedOutput } from '../../model/restconf.js';
import { counted, NOT_UPGRADABLE } from '../../model/summaries.js';
import { Pager, pageOf } from './controls.js';
import { Listing, number, SwitchNames, Time } from './parts.js';
import { viewParams } from './route.js';
import { useSession } from './session.js';

/** A port scan must not push the switches off the page. */
const PAGE = 5;

export function RefusedConnections({ rows }: { rows: readonly RefusedOutput[] }): VNode | null {
  if (rows.length === 0) return null;
  const params = viewParams('refused');
  const isCluster = new Set(rows.map(({ member }) => member)).size > 1;
  const heads = ['From', ...(isCluster ? ['At'] : []), 'Why, and the fix', 'Attempts', 'First', 'Last'];
  return (
    <section class="card" id="refused">
      <div class="tools">
        <h2>Refused connections</h2>
        <Pager params={params} size={PAGE} total={rows.length} isQuiet />
      </div>
      <Listing heads={heads}>
        {pageOf(rows, params, PAGE).map((row) => (
          <tr key={[row.member, row.address, row.cause, row.node, row['offered-versions']].join()}>
            <th scope="row">
              {row.address} <div class="quiet">{row.node}</div>
            </th>
            {isCluster && <td>{row.member}</td>}
            <td class="reason">
              <span class="badge failed">{row.cause}</span> {row.reason}
              <div>Fix: {row.fix}</div>
            </td>
            <td data-head="attempts">{number(row.count)}</td>
            <td data-head="first">
              <Time value={row['first-time']} />
            </td>
            <td data-head="last">
              <Time value={row['last-time']} />
            </td>
          </tr>
        ))}
      </Listing>
    </section>
  );
}

/**
 * These switches pass the handshake, so they are not refused connections, and with an empty store they have no config
 * that would list them.
 */
export function SwitchesWithoutBundles(): VNode | null {
  const { node = [] } = useSession().overview;
  const ids = node.flatMap(({ id = '', reason }) => (reason?.includes(NOT_UPGRADABLE) ? id : []));
  if (ids.length === 0) return null;
  return (
    <div class="problem" role="alert">
      {counted(ids.length, 'switch was', 'switches were')} turned away in an upgrade: <SwitchNames ids={ids} />. Such a
      switch has no bundles, so {NOT_UPGRADABLE}.
    </div>
  );
}
