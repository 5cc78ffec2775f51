import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { FoundRule, RpcInput } from '../../model/restconf.js';
import { addressKindOf, RULE_KINDS, RULE_STATES, searchWords, switchRef } from '../../model/summaries.js';
import { Choice, offsetIn, Pager, Search } from './controls.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { Badge, Empty, number } from './parts.js';
import type { ViewParams } from './route.js';
import { RuleText } from './rule-text.js';

const PAGE = 100;
/** The height of the list's toolbar and first rule. */
const SEEN_PIXELS = 150;
const WARNED = 'warned';

function RuleRow({ kind, table, id, state, reason, forwarding, warning, rule, packets, bytes }: FoundRule): VNode {
  return (
    <tr>
      <td class="place">{kind === 'flow' ? `table ${table}` : kind}</td>
      <td class="id">{id}</td>
      <td>
        <Badge word={state} />
      </td>
      <td class="rule">
        <RuleText text={rule} />
        {reason && <div class="reason">{reason}</div>}
        {forwarding && (
          <div class="reason">
            Forwarding: <RuleText text={forwarding} />
          </div>
        )}
        {warning && <div class="reason">Warning: {warning}</div>}
      </td>
      <td class="number" data-head="packets">
        {number(packets)}
      </td>
      <td class="number" data-head="bytes">
        {number(bytes)}
      </td>
    </tr>
  );
}

export function RuleTable({ rules, class: classes }: { rules: readonly FoundRule[]; class: string }): VNode | null {
  if (rules.length === 0) return null;
  return (
    <table class={classes}>
      <thead>
        <tr>
          <th>In</th>
          <th>Id</th>
          <th>State</th>
          <th>Rule</th>
          <th class="number">Packets</th>
          <th class="number">Bytes</th>
        </tr>
      </thead>
      <tbody>{rules.map(RuleRow)}</tbody>
    </table>
  );
}

/** A word that is an address finds the flows that cover it. In quotes, it is searched as plain text. */
function filterIn(params: ViewParams): RpcInput<'flowkeeper:find-rules'> {
  const words = searchWords(params.text('search'));
  const covers = words.filter(addressKindOf);
  const state = params.choice('state', RULE_STATES);
  return {
    search: words.flatMap((word) => (addressKindOf(word) ? [] : word.replace(/^"(.*)"$/, '$1'))).join(' ') || undefined,
    covers: covers.length > 0 ? covers : undefined,
    state: state && [state],
    warned: params.text('state') === WARNED || undefined,
    kind: params.choice('kind', RULE_KINDS),
    table: params.count('table'),
  };
}

/** The controller searches and pages, so the page never holds more than it shows. */
export function Rules({ nodeId, params }: { nodeId: string; params: ViewParams }): VNode {
  const filter = filterIn(params);
  const query = { ...switchRef(nodeId), ...filter, offset: offsetIn(params), limit: PAGE };
  const live = useLive((restconf) => restconf.call('flowkeeper:find-rules', query), query, 'slow');
  const { data, error } = live;
  const isFiltered = Object.values(filter).some((value) => value !== undefined);
  const section = useRef<HTMLElement>(null);
  useEffect(() => {
    // Scroll to the list: below a long pipeline, choosing a table or a badge would otherwise seem to do nothing.
    const top = section.current?.getBoundingClientRect().top ?? 0;
    if (isFiltered && top > innerHeight - SEEN_PIXELS) section.current?.scrollIntoView();
  }, [filter.table, params.text('state'), data !== undefined]);
  return (
    <section ref={section} class="card" aria-label="Flows, groups and meters">
      <div class="tools">
        <Search label="Search flows" hint="Words, or an address that flows cover" params={params} isMain />
        <Choice label="State" params={params} name="state" values={[...RULE_STATES, WARNED]} any="any state" />
        <Choice label="Kind" params={params} name="kind" values={RULE_KINDS} any="any kind" />
        {filter.table !== undefined && (
          <button
            type="button"
            class="chosen"
            title="List all tables"
            onClick={() => params.set({ table: undefined, offset: undefined })}
          >
            table {filter.table} ×
          </button>
        )}
        {data && <Pager params={params} size={PAGE} total={data.total ?? 0} />}
      </div>
      {filter.covers && data && (
        <p class="reason">
          These flows have a match that covers {filter.covers.join(' and ')}. Put an address in quotes to find it as
          text.
        </p>
      )}
      <ReadFault live={live} />
      {!data && !error && <Empty title="Loading…" />}
      {data?.total === 0 && isFiltered && <Empty title="Nothing matches" />}
      {data?.total === 0 && !isFiltered && !live.isLoading && (
        <Empty title="This switch has no flows">
          <code>flowkeeper apply FILE --node {nodeId}</code>
        </Empty>
      )}
      <RuleTable rules={data?.rule ?? []} class={dimmedBy(live)} />
    </section>
  );
}

/** Returns a search for an id, quoted if the id looks like an address. */
export const asText = (id: string): string => (addressKindOf(id) ? `"${id}"` : id);
