import type { VNode } from 'preact';
import type { RefusedOutput } from '../../model/restconf.js';
import { number, Time } from './parts.js';

export function RefusedConnections({ rows }: { rows: readonly RefusedOutput[] }): VNode | null {
  if (rows.length === 0) return null;
  const isCluster = new Set(rows.map(({ member }) => member)).size > 1;
  const heads = ['From', ...(isCluster ? ['At'] : []), 'Why, and the fix', 'Attempts', 'First', 'Last'];
  return (
    <section class="card" id="refused">
      <h2>Refused connections</h2>
      <table>
        <thead>
          <tr>
            {heads.map((head) => (
              <th key={head}>{head}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={[row.member, row.address, row.cause, row.node, row['offered-versions']].join()}>
              <th scope="row">
                {row.address} <div class="quiet">{row.node}</div>
              </th>
              {isCluster && <td>{row.member}</td>}
              <td class="reason">
                <span class="badge failed">{row.cause}</span> {row.reason}
                <div>Fix: {row.fix}</div>
              </td>
              <td>{number(row.count)}</td>
              <td>
                <Time value={row['first-time']} />
              </td>
              <td>
                <Time value={row['last-time']} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
