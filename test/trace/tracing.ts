import { afterAll } from 'vitest';
import { pipelineOfLines } from '../../scripts/mutations/lines.js';
import { systemClock } from '../../src/common/clock.js';
import { Span } from '../../src/openflow/text/span.js';
import { Caveats } from '../../src/trace/caveats.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { arrivingAs, type PacketHeaders, packetOf } from '../../src/trace/headers.js';
import { rehearsalOutput } from '../../src/trace/output.js';
import { parsePacket } from '../../src/trace/packet.js';
import { type Pipeline, withPorts } from '../../src/trace/pipeline.js';
import { REHEARSAL_MS, rehearse } from '../../src/trace/rehearsal.js';
import { SearchBudget } from '../../src/trace/search/budget.js';

type Rules = string[] | Pipeline;

/** Builds a pipeline with ports 1 to 9. */
export const pipelineOf = (rules: Rules): Pipeline =>
  Array.isArray(rules)
    ? withPorts(pipelineOfLines(rules), [{ ports: [1, 2, 3, 4, 5, 6, 7, 8, 9], namedPorts: [] }])
    : rules;

/** Traces and rehearsals with no controller, on an engine that ends with the file's tests. */
export function useTraceEngine() {
  const engine = new TraceEngine(systemClock);
  afterAll(() => engine.close());
  const traced = (rules: Rules, packet: string, sent?: PacketHeaders) =>
    engine.run([pipelineOf(rules)], async ([tracer]) => {
      const given = parsePacket(Span.of(packet));
      const headers = sent && arrivingAs(given, sent);
      const trace = await tracer.trace(headers ? packetOf(headers) : given, [], headers);
      return { ...trace, refused: tracer.loaded.refused, caveats: new Caveats([tracer]).add(trace).texts };
    });
  const fate = async (rules: Rules, packet: string, sent?: PacketHeaders) => {
    const { text, refused } = await traced(rules, packet, sent);
    return refused[0]?.error ?? text;
  };
  const rehearsed = async (before: Rules, after: Rules) => {
    const pipelines = [pipelineOf(before), pipelineOf(after)] as const;
    const rehearsal = await engine.run(pipelines, (tracers) =>
      rehearse(tracers, [], new SearchBudget(systemClock, REHEARSAL_MS)),
    );
    return rehearsalOutput(rehearsal, pipelines, () => ({}), undefined);
  };
  return { engine, traced, fate, rehearsed };
}
