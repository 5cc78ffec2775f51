// Shows the map's links as a list, which also serves keyboard users and screen readers.

import type { VNode } from 'preact';
import { rateText } from '../../../model/rates.js';
import type { LinkOutput } from '../../../model/restconf.js';
import { Pager, pageOf } from '../controls.js';
import { ageText } from '../freshness.js';
import { Listing } from '../parts.js';
import { switchLink, viewParams } from '../route.js';
import type { MapData } from './data.js';
import { isDown, isFaulty, type LinkEndOutput, linkRate, rateOf, shareOf } from './load.js';

const PAGE = 20;
/** Older counters are shown with their age. */
const FRESH_MS = 10_000;

function loadText(end: LinkEndOutput): string {
  if (end['bits-per-second'] === undefined) return 'not known';
  const [share, age = 0] = [shareOf(end), end.age];
  return [
    rateText(rateOf(end)),
    share !== undefined && `${Math.round(100 * share)} %`,
    age > FRESH_MS && `${ageText(age)} ago`,
  ]
    .filter(Boolean)
    .join(', ');
}

function LinkRow({ link, nameOf }: { link: LinkOutput } & Pick<MapData, 'nameOf'>): VNode {
  const { from = {}, to = {}, state, reason } = link;
  const endCell = ({ node, port, 'port-name': name }: LinkEndOutput): VNode => (
    <td>
      <a href={switchLink(node)}>{nameOf(node)}</a>:{port} <span class="quiet">{name}</span>
    </td>
  );
  return (
    <tr>
      {endCell(from)}
      {endCell(to)}
      <td>
        <span class={`badge ${isFaulty(link) ? 'failed' : state === 'confirmed' || state === 'found' ? 'live' : ''}`}>
          {isDown(link) ? 'down' : state}
        </span>{' '}
        <span class="reason">{reason}</span>
      </td>
      <td data-head="there">{loadText(from)}</td>
      <td data-head="back">{loadText(to)}</td>
    </tr>
  );
}

export function LinkList({ title, links, nameOf }: { title: string } & Pick<MapData, 'links' | 'nameOf'>): VNode {
  const params = viewParams('links');
  // A row moves only when its rate changes by a power of ten, so the list stays readable while it is polled.
  const rankOf = (link: LinkOutput): number =>
    isFaulty(link) ? 99 : Math.max(2, Math.floor(Math.log10(linkRate(link) + 1)));
  const sorted = links.toSorted((a, b) => rankOf(b) - rankOf(a));
  return (
    <section class="card" aria-label="Links">
      <div class="tools">
        <h2>{title}</h2>
        <span class="quiet">The faulty ones and the busiest come first.</span>
        <Pager params={params} size={PAGE} total={links.length} />
      </div>
      <Listing heads={['From', 'To', 'State', 'Load there', 'Load back']}>
        {pageOf(sorted, params, PAGE).map((link) => (
          <LinkRow
            key={[link.from?.node, link.from?.port, link.to?.node, link.to?.port].join()}
            link={link}
            nameOf={nameOf}
          />
        ))}
      </Listing>
    </section>
  );
}
