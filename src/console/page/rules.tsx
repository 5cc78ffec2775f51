import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { FoundRule, RpcInput } from '../../model/restconf.js';
import { RULE_KINDS, RULE_STATES, switchRef } from '../../model/summaries.js';
import { restconf, useLive } from './controller.js';
import { Badge, Empty, number, Pager, Problem, Search } from './parts.js';
import { RuleText } from './rule-text.js';

type Query = RpcInput<'flowkeeper:find-rules'>;

const PAGE = 100;
/** So that a search starts when the typing pauses. */
const TYPING_MS = 150;
/** Enough of the list for its tools and a first rule. */
const SEEN_PIXELS = 150;

interface ChoiceProps<Value extends string> {
  readonly label: string;
  readonly values: readonly Value[];
  onChoose(value: Value | undefined): void;
}

function Choice<Value extends string>({ label, values, onChoose }: ChoiceProps<Value>): VNode {
  return (
    <select aria-label={label} onChange={({ currentTarget }) => onChoose(values[currentTarget.selectedIndex - 1])}>
      <option>any {label.toLowerCase()}</option>
      {values.map((value) => (
        <option key={value}>{value}</option>
      ))}
    </select>
  );
}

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
      <td class="number">{number(packets)}</td>
      <td class="number">{number(bytes)}</td>
    </tr>
  );
}

interface RulesProps {
  readonly nodeId: string;
  /** The only one to list. */
  readonly table: number | undefined;
  onAllTables(): void;
}

/** The controller searches and pages, so the page never holds more than it shows. */
export function Rules({ nodeId, table, onAllTables }: RulesProps): VNode {
  const [typed, setTyped] = useState('');
  const [query, setQuery] = useState<Query>({ ...switchRef(nodeId), search: '', offset: 0, limit: PAGE });
  const narrow = (filter: Query): void => setQuery((old) => ({ ...old, offset: 0, ...filter }));
  useEffect(() => {
    const timer = setTimeout(() => typed !== query.search && narrow({ search: typed }), TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  const section = useRef<HTMLElement>(null);
  useEffect(() => {
    if (table !== query.table) narrow({ table });
    // Below a long pipeline, choosing a table would seem to do nothing.
    const top = section.current?.getBoundingClientRect().top ?? 0;
    if (table !== undefined && top > innerHeight - SEEN_PIXELS) section.current?.scrollIntoView();
  }, [table]);
  const { data, error } = useLive(() => restconf.call('flowkeeper:find-rules', query), [query]);
  const isFiltered = Boolean(query.search || query.state || query.kind) || query.table !== undefined;
  return (
    <section ref={section} class="card" aria-label="Flows, groups and meters">
      <div class="tools">
        <Search label="Search flows" onSearch={setTyped} />
        <Choice label="State" values={RULE_STATES} onChoose={(state) => narrow({ state: state && [state] })} />
        <Choice label="Kind" values={RULE_KINDS} onChoose={(kind) => narrow({ kind })} />
        {table !== undefined && (
          <button type="button" class="chosen" title="List all tables" onClick={onAllTables}>
            table {table} ×
          </button>
        )}
        {data && (
          <Pager
            offset={query.offset ?? 0}
            size={PAGE}
            total={data.total ?? 0}
            onMove={(offset) => narrow({ offset })}
          />
        )}
      </div>
      <Problem>{error}</Problem>
      {!data && !error && <Empty title="Loading…" />}
      {data?.total === 0 && isFiltered && <Empty title="Nothing matches" />}
      {data?.total === 0 && !isFiltered && (
        <Empty title="This switch has no flows">
          <code>flowkeeper apply FILE --node {nodeId}</code>
        </Empty>
      )}
      {data?.rule && (
        <table>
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
          <tbody>{data.rule.map(RuleRow)}</tbody>
        </table>
      )}
    </section>
  );
}
