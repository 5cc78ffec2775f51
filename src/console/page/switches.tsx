import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Summary } from '../../model/restconf.js';
import { counted, summaryLabel, troubleOf } from '../../model/summaries.js';
import { Badge, Counts, Empty, Pager, Search, switchLink } from './parts.js';
import { MAX_DRAWN, Topology } from './topology.js';

const PAGE = 50;

function SwitchRow({ summary }: { summary: Summary }): VNode {
  const { id, phase, counts, owner, peer, window, reason, alarm, warnings } = summary;
  return (
    <tr>
      <th scope="row">
        <a href={switchLink(id)}>{summaryLabel(summary)}</a>
      </th>
      <td>
        <Badge word={phase} />
      </td>
      <td>
        <Counts counts={counts} />
      </td>
      <td>{owner}</td>
      <td>{peer}</td>
      <td class="reason">{alarm ?? window?.alarm ?? reason ?? (warnings && counted(warnings, 'warning'))}</td>
    </tr>
  );
}

export function SwitchesView({ switches }: { switches: readonly Summary[] }): VNode {
  const [search, setSearch] = useState('');
  const [offset, setOffset] = useState(0);
  if (switches.length === 0)
    return (
      <Empty title="No switch has connected yet">
        <p>Point one at the controller's OpenFlow address, and it shows up here.</p>
        <code>ovs-vsctl set-controller br0 tcp:HOST:6653</code>
      </Empty>
    );
  const troubled = switches.filter(troubleOf);
  const found = [...troubled, ...switches.filter((each) => !troubleOf(each))].filter((each) =>
    [each.id, each.name, each.phase, each.owner, each.peer, troubleOf(each)]
      .join(' ')
      .toLowerCase()
      .includes(search.trim().toLowerCase()),
  );
  return (
    <>
      <header>
        <h1>{counted(switches.length, 'switch', 'switches')}</h1>
        {troubled.length > 0 && <span class="badge failed">{counted(troubled.length, 'needs', 'need')} attention</span>}
      </header>
      {switches.length <= MAX_DRAWN ? (
        <Topology switches={switches} />
      ) : (
        <p class="quiet">The topology is drawn for up to {MAX_DRAWN} switches.</p>
      )}
      <section class="card">
        <div class="tools">
          <Search label="Search switches" onSearch={setSearch} />
          <Pager offset={offset} size={PAGE} total={found.length} onMove={setOffset} />
        </div>
        {found.length === 0 ? (
          <Empty title="No switch matches" />
        ) : (
          <table>
            <thead>
              <tr>
                {['Switch', 'Phase', 'Flows, groups and meters', 'Owner', 'Peer', 'Note'].map((head) => (
                  <th key={head}>{head}</th>
                ))}
              </tr>
            </thead>
            <tbody>
              {found.slice(offset, offset + PAGE).map((summary) => (
                <SwitchRow key={summary.id} summary={summary} />
              ))}
            </tbody>
          </table>
        )}
      </section>
    </>
  );
}
