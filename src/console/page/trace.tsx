import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ItemOf, TraceOutput } from '../../model/restconf.js';
import { counted, switchRef } from '../../model/summaries.js';
import { type Outdatable, Outdated, useOutdatable } from './outdating.js';
import { type Children, Problem } from './parts.js';
import { switchLink, type ViewParams } from './route.js';
import { RuleText } from './rule-text.js';
import { asText } from './rules.js';

/** The fields of the trace form, under the names that the URL uses. */
export type TraceFields = {
  /** The switch at which the packet enters the network. */
  readonly from: string;
  readonly packet: string;
  /** The connection states after each ct action, separated by spaces. */
  readonly ct: string;
  readonly live: boolean;
};

export interface TraceControl<Output = TraceOutput> {
  /** The fields that the answer belongs to. */
  readonly fields: TraceFields;
  readonly answer: Outdatable<Output>;
  run(fields: TraceFields): void;
}

export const NO_TRACE: TraceFields = { from: '', packet: '', ct: '', live: false };

export const traceFieldsIn = (params: ViewParams): TraceFields => ({
  from: params.text('from'),
  packet: params.text('packet'),
  ct: params.text('ct'),
  live: params.text('live') === 'true',
});

export const traceInput = ({ packet, ct, live }: TraceFields): { packet: string; live: boolean; ct: string[] } => ({
  packet: packet.trim(),
  live,
  ct: ct.split(/(?<!,\s*)\s+/).filter(Boolean),
});

export function traceControl<Output>(params: ViewParams, answer: Outdatable<Output>): TraceControl<Output> {
  const fields = traceFieldsIn(params);
  const isSame = (next: TraceFields): boolean => JSON.stringify({ ...fields, ...next }) === JSON.stringify(fields);
  return { fields, answer, run: (next) => (isSame(next) ? answer.again() : params.set(next)) };
}

export function useTracer(nodeId: string, params: ViewParams): TraceControl {
  const input = { ...switchRef(nodeId), ...traceInput(traceFieldsIn(params)) };
  const answer = useOutdatable(
    input.packet ? (restconf) => restconf.call('flowkeeper:trace', input) : undefined,
    input,
    'trace',
    { nodeId },
  );
  return traceControl(params, answer);
}

interface TraceFormProps extends Children {
  readonly tracer: TraceControl<unknown>;
  /** If set, the form also asks where the packet enters, and suggests this switch. */
  readonly entrance?: string;
}

export function TraceForm({ tracer: { fields, answer, run }, entrance, children }: TraceFormProps): VNode {
  const [edits, setEdits] = useState<Partial<TraceFields>>({});
  useEffect(() => setEdits({}), [JSON.stringify(fields)]);
  const draft = { ...fields, from: fields.from || (entrance ?? ''), ...edits };
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    run(draft);
  };
  const bound = (name: 'from' | 'packet' | 'ct'): object => ({
    spellcheck: false,
    autocapitalize: 'none',
    value: draft[name],
    onInput: ({ currentTarget: { value } }: { currentTarget: HTMLInputElement }) =>
      setEdits((old) => ({ ...old, [name]: value })),
  });
  return (
    <>
      <form class="tools trace-form" onSubmit={onSubmit}>
        {children}
        {entrance !== undefined && (
          <input class="short" aria-label="From" placeholder="From switch" required {...bound('from')} />
        )}
        <input
          class="packet"
          aria-label="Packet"
          placeholder="A packet, such as in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443"
          required
          {...bound('packet')}
        />
        <input
          class="short"
          aria-label="Connection state"
          title="The state after each ct action in turn, with spaces between them. The last one repeats."
          placeholder="ct: trk,new"
          {...bound('ct')}
        />
        <label title="Through what the switches hold, in place of config">
          <input
            type="checkbox"
            checked={draft.live}
            onChange={({ currentTarget: { checked } }) => setEdits((old) => ({ ...old, live: checked }))}
          />{' '}
          live
        </label>
        <button type="submit">{answer.isBusy ? 'Tracing…' : 'Trace'}</button>
        {fields.packet && (
          <button type="button" onClick={() => run(NO_TRACE)}>
            Clear
          </button>
        )}
      </form>
      <Problem>{answer.error}</Problem>
      <Outdated answer={answer} noun="trace" verb="Trace" />
    </>
  );
}

export function Caveats({ caveats = [] }: { caveats?: readonly string[] }): VNode {
  return (
    <>
      {caveats.map((text) => (
        <p key={text} class="reason">
          Caveat: {text}
        </p>
      ))}
    </>
  );
}

/** A packet's fate on one switch, or from end to end. */
interface TracedFate {
  readonly fate?: string;
  readonly dropped?: {
    readonly node?: string;
    readonly 'node-name'?: string;
    readonly table?: number;
    readonly reason?: string;
  };
  readonly loop?: { readonly text?: string };
}

function FateLine({ label, shown: { fate, dropped, loop } }: { label: string; shown: TracedFate }): VNode {
  const place = [
    dropped?.node && `at ${dropped['node-name'] ?? dropped.node}`,
    dropped?.table !== undefined && `in table ${dropped.table}`,
  ];
  const cause = loop?.text ?? [place.filter(Boolean).join(' '), dropped?.reason].filter(Boolean).join(': ');
  return (
    <div class={dropped || loop ? 'fate remove' : 'fate add'}>
      <strong>{label}</strong>
      <RuleText text={fate} />
      {cause && <span>{cause}</span>}
    </div>
  );
}

type TracedFates = TracedFate & { readonly alternative?: readonly TracedFate[]; readonly caveat?: readonly string[] };

export function Fates({ answer: { data, change } }: { answer: Outdatable<TracedFates> }): VNode | null {
  if (!data) return null;
  return (
    <div class={change ? 'fates dimmed' : 'fates'} role="status">
      <FateLine label="Fate" shown={data} />
      {data.alternative?.map((alternative) => (
        <FateLine key={alternative.fate} label="Or" shown={alternative} />
      ))}
      <Caveats caveats={data.caveat} />
    </div>
  );
}

type ShownStep = ItemOf<TraceOutput, 'step'>;

export function StepTable({ nodeId, steps = [] }: { nodeId: string | undefined; steps?: readonly ShownStep[] }): VNode {
  const rowOf = ({ kind, table, id, creator, rule, note }: ShownStep): VNode => (
    <tr>
      <td class="place">{kind === 'flow' || kind === 'miss' ? `table ${table}` : kind}</td>
      <td class="id">
        {id === undefined ? (
          rule && <span class="quiet">not in config</span>
        ) : (
          <a href={switchLink(nodeId, { table, search: asText(id) })}>{id}</a>
        )}
        {creator && <div class="reason">by {creator.join(', ')}</div>}
      </td>
      <td class="step">
        {kind === 'miss' && 'No flow matches.'}
        {rule && <RuleText text={rule} />}
        {note && <div class="reason">{note}</div>}
      </td>
    </tr>
  );
  return (
    <table>
      <tbody>{steps.map(rowOf)}</tbody>
    </table>
  );
}

export function TraceResult({
  nodeId,
  answer: { data, change },
}: {
  nodeId: string;
  answer: Outdatable<TraceOutput>;
}): VNode | null {
  if (!data) return null;
  return (
    <details class={change ? 'steps dimmed' : 'steps'} open>
      <summary>{counted(data.step?.length ?? 0, 'step')}</summary>
      <RuleText text={data.packet} />
      <StepTable nodeId={nodeId} steps={data.step} />
    </details>
  );
}
