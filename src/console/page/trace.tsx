import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ItemOf, TraceOutput } from '../../model/restconf.js';
import { counted, switchRef } from '../../model/summaries.js';
import { type Asked, restconf, useAsked } from './controller.js';
import { Problem } from './parts.js';
import { RuleText } from './rule-text.js';

interface TraceFields {
  readonly packet: string;
  /** The states after each ct action, with spaces between them. */
  readonly ct: string;
  readonly live: boolean;
}

export interface TraceControl {
  readonly fields: TraceFields;
  readonly answer: Asked<TraceOutput>;
  edit(changes: Partial<TraceFields>): void;
  /** Fills these in, and traces. */
  run(changes?: Partial<TraceFields>): void;
  clear(): void;
}

export function useTracer(nodeId: string): TraceControl {
  const [fields, setFields] = useState<TraceFields>({ packet: '', ct: '', live: false });
  const [answer, ask] = useAsked<TraceOutput>();
  return {
    fields,
    answer,
    edit: (changes) => setFields((old) => ({ ...old, ...changes })),
    run(changes?: Partial<TraceFields>): void {
      const { packet, ct, live } = { ...fields, ...changes };
      const states = ct.split(/(?<!,\s*)\s+/).filter(Boolean);
      setFields({ packet, ct, live });
      ask(() => restconf.call('flowkeeper:trace', { ...switchRef(nodeId), packet: packet.trim(), live, ct: states }));
    },
    clear: () => ask(),
  };
}

export function TraceForm({ tracer: { fields, answer, edit, run, clear } }: { tracer: TraceControl }): VNode {
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    if (!answer.isBusy) run();
  };
  return (
    <>
      <form class="tools trace-form" onSubmit={onSubmit}>
        <h2>Pipeline</h2>
        <input
          aria-label="Packet"
          placeholder="A packet, such as in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443"
          required
          spellcheck={false}
          value={fields.packet}
          onInput={({ currentTarget }) => edit({ packet: currentTarget.value })}
        />
        <input
          class="ct"
          aria-label="Connection state"
          title="The state after each ct action in turn, with spaces between them. The last one repeats."
          placeholder="ct: trk,new"
          spellcheck={false}
          value={fields.ct}
          onInput={({ currentTarget }) => edit({ ct: currentTarget.value })}
        />
        <label title="Through what the switch holds, in place of config">
          <input
            type="checkbox"
            checked={fields.live}
            onChange={({ currentTarget }) => edit({ live: currentTarget.checked })}
          />{' '}
          live
        </label>
        <button type="submit" aria-disabled={answer.isBusy}>
          {answer.isBusy ? 'Tracing…' : 'Trace'}
        </button>
        {(answer.data || answer.error) && (
          <button type="button" onClick={clear}>
            Clear
          </button>
        )}
      </form>
      <Problem>{answer.error}</Problem>
      {answer.data && <Fates trace={answer.data} />}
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

function FateLine({ label, fate, dropped }: ItemOf<TraceOutput, 'alternative'> & { label: string }): VNode {
  return (
    <div class={dropped ? 'fate remove' : 'fate add'}>
      <strong>{label}</strong>
      <RuleText text={fate} />
      {dropped && (
        <span>
          {[dropped.table !== undefined && `in table ${dropped.table}`, dropped.reason].filter(Boolean).join(': ')}
        </span>
      )}
    </div>
  );
}

function Fates({ trace }: { trace: TraceOutput }): VNode {
  return (
    <div class="fates" role="status">
      <FateLine label="Fate" {...trace} />
      {trace.alternative?.map((alternative) => (
        <FateLine key={alternative.fate} label="Or" {...alternative} />
      ))}
      <Caveats caveats={trace.caveat} />
    </div>
  );
}

function StepRow({ kind, table, id, creator, rule, note }: ItemOf<TraceOutput, 'step'>): VNode {
  return (
    <tr>
      <td class="place">{kind === 'flow' || kind === 'miss' ? `table ${table}` : kind}</td>
      <td class="id">
        {id ?? (rule && <span class="quiet">not in config</span>)}
        {creator && <div class="reason">by {creator.join(', ')}</div>}
      </td>
      <td class="step">
        {kind === 'miss' && 'No flow matches.'}
        {rule && <RuleText text={rule} />}
        {note && <div class="reason">{note}</div>}
      </td>
    </tr>
  );
}

export function TraceResult({ trace: { packet, step: steps = [] } }: { trace: TraceOutput }): VNode {
  return (
    <details class="steps" open>
      <summary>{counted(steps.length, 'step')}</summary>
      <RuleText text={packet} />
      <table>
        <tbody>{steps.map(StepRow)}</tbody>
      </table>
    </details>
  );
}
