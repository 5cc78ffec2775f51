import type { VNode } from 'preact';
import type { Summary } from '../../model/restconf.js';
import { addressKindOf, counted, downPortText, summaryLabel, troubleOf } from '../../model/summaries.js';
import { AddressFlows } from './address.js';
import { Choice, Pager, pageOf, Search } from './controls.js';
import { ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { Badge, Counts, Empty, Listing } from './parts.js';
import { RefusedConnections, SwitchesWithoutBundles } from './refused.js';
import { linkTo, switchLink, viewParams } from './route.js';
import { useSession } from './session.js';
import { findSwitches, hexadecimalId, readDeclared } from './switch-search.js';

const PAGE = 50;
const TROUBLED = 'needs attention';
const FILTERS = [TROUBLED, 'live', 'staging', 'held', 'disconnected'] as const;

function SwitchRow({ summary, labels = [] }: { summary: Summary; labels?: readonly string[] }): VNode {
  const { id, phase, owner, peer, window, reason, alarm, 'down-ports': downPorts } = summary;
  return (
    <tr>
      <th scope="row">
        <a href={switchLink(id)} title={`Datapath id ${hexadecimalId(id)}`}>
          {summaryLabel(summary)}
        </a>
      </th>
      <td>
        {window ? (
          <a href={linkTo('/upgrade', { search: id })}>
            <Badge word={phase} />
          </a>
        ) : (
          <Badge word={phase} />
        )}
      </td>
      <td>
        <Counts summary={summary} />
      </td>
      <td>{labels.join(', ')}</td>
      <td data-head="owner">{owner}</td>
      <td data-head="peer">{peer}</td>
      <td class="reason">{alarm ?? window?.alarm ?? (downPorts && downPortText(downPorts)) ?? reason}</td>
    </tr>
  );
}

function SwitchList({ switches }: { switches: readonly Summary[] }): VNode {
  const params = viewParams();
  const declared = useLive(readDeclared, null);
  const [search, show] = [params.text('search').trim(), params.choice('show', FILTERS)];
  const chosen = [...switches.filter(troubleOf), ...switches.filter((each) => !troubleOf(each))].filter((each) =>
    show === TROUBLED ? troubleOf(each) : each.phase === (show ?? each.phase),
  );
  const found = findSwitches(chosen, search, declared.data);
  const isAddress = addressKindOf(search) !== undefined && !(found.length > 0 && search.split(':').length === 8);
  return (
    <>
      <section class="card" aria-label="Switches">
        <div class="tools">
          <Search label="Search switches" hint="Name, label, id, or an address in flows" params={params} isMain />
          <Choice label="Show" params={params} name="show" values={FILTERS} any="all switches" />
          {(found.length > 0 || !isAddress) && <Pager params={params} size={PAGE} total={found.length} />}
        </div>
        <ReadFault live={declared} />
        {found.length === 0 && !isAddress && <Empty title="No switch matches" />}
        {found.length > 0 && (
          <Listing heads={['Switch', 'Phase', 'Flows, groups and meters', 'Labels', 'Owner', 'Peer', 'Note']}>
            {pageOf(found, params, PAGE).map((summary) => (
              <SwitchRow key={summary.id} summary={summary} labels={declared.data?.get(String(summary.id))?.labels} />
            ))}
          </Listing>
        )}
      </section>
      {isAddress && <AddressFlows key={search} address={search} />}
    </>
  );
}

export function SwitchesView(): VNode {
  const { node: switches = [], 'refused-connection': refused = [] } = useSession().overview;
  const troubled = switches.filter(troubleOf).length;
  return (
    <>
      <header>
        <h1>{counted(switches.length, 'switch', 'switches')}</h1>
        {troubled > 0 && (
          <a class="badge failed" href={linkTo('/', { show: TROUBLED })}>
            {counted(troubled, 'needs', 'need')} attention
          </a>
        )}
      </header>
      <SwitchesWithoutBundles />
      <RefusedConnections rows={refused} />
      {switches.length > 0 && <SwitchList switches={switches} />}
      {switches.length === 0 && (
        <Empty title="No switch has connected yet">
          <p>Point one at the controller's OpenFlow address, and it shows up here.</p>
          <code>ovs-vsctl set-controller br0 tcp:HOST:6653</code>
        </Empty>
      )}
    </>
  );
}
