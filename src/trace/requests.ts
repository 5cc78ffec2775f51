import { quote } from '../common/text.js';
import type { TraceOutput } from '../model/restconf.js';
import type { TextContext } from '../openflow/text/span.js';
import { Span, TextError } from '../openflow/text/span.js';
import { DataError } from '../yang/errors.js';
import { Caveats } from './caveats.js';
import type { TraceEngine } from './engine/engine.js';
import type { ExpectationLines, LineProblem } from './expectation-lines.js';
import type { Expectation } from './expectations.js';
import { isMet, parseExpectation } from './expectations.js';
import type { EntryDescriber } from './output.js';
import { traceOutput, unmetReason } from './output.js';
import type { Packet } from './packet.js';
import { parseConnectionState, parsePacket } from './packet.js';
import { PacketContext } from './packet-context.js';
import type { Pipeline, PipelinePort } from './pipeline.js';
import { withPorts } from './pipeline.js';
import type { PacketTrace, Tracer } from './tracer.js';

// Single-switch requests of the RPCs and of the offline commands.

/** A register may hold any port, so assumed ports are added when packets are sent to them. */
export const MAX_PORT_ROUNDS = 4;
const BATCH = 64;

/** Like `map`, but traces only one batch of packets at a time. */
export async function inBatches<Item, Result>(
  items: readonly Item[],
  trace: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const all: Result[] = [];
  for (let start = 0; start < items.length; start += BATCH)
    all.push(...(await Promise.all(items.slice(start, start + BATCH).map(trace))));
  return all;
}

/** Returns the same pipeline unless its ports are assumed and the traces output to further ports. */
export function withPortsAskedFor(pipeline: Pipeline, traces: readonly PacketTrace[]): Pipeline {
  const ports = traces
    .flatMap(({ paths }) => paths.flatMap(({ steps }) => steps))
    .flatMap((step) => (step.kind === 'remark' && step.port && step.port < 0xff00 ? step.port : []));
  return withPorts(pipeline, [{ ports, namedPorts: [] }]);
}

/** Runs a job on the traces of some packets. */
async function withTraces<T>(
  engine: TraceEngine,
  pipeline: Pipeline,
  packets: readonly Packet[],
  states: readonly bigint[],
  use: (tracer: Tracer, traces: readonly PacketTrace[]) => T,
): Promise<T> {
  for (let [current, round] = [pipeline, 1]; ; round++) {
    const { tracer, traces } = await engine.run([current], async ([own]) => ({
      tracer: own,
      traces: await inBatches(packets, (each) => own.trace(each, states)),
    }));
    const next = withPortsAskedFor(current, traces);
    if (next === current || round === MAX_PORT_ROUNDS) return use(tracer, traces);
    current = next;
  }
}

export function reading<T>(what: string, text: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
    throw new DataError('invalid-value', `${what} ${quote(text)}: ${error.problem}`);
  }
}

export function readPacket(text: string, context: TextContext): Packet {
  return reading('packet', text, () => parsePacket(Span.of(text, context)));
}

/** More packets than a search has time for. */
export const MAX_GIVEN = 500_000;

/** Sends each packet in at every port, because a capture does not record the ingress port. */
export function fromEachPort(
  packets: readonly Packet[],
  ports: readonly PipelinePort[],
  most: number = MAX_GIVEN,
): Packet[] {
  const all: Packet[] = [];
  for (const packet of packets) {
    if (packet.has('in_port')) all.push(packet);
    else if (all.length < most) for (const { port } of ports) all.push(new Map(packet).set('in_port', BigInt(port)));
  }
  return all;
}

export const readStates = (texts: readonly string[]): bigint[] =>
  texts.map((state) => reading('connection state', state, () => parseConnectionState(state)));

export interface TraceRequest {
  readonly packet: string;
  readonly ct: readonly string[];
}

export function tracePacket(
  engine: TraceEngine,
  pipeline: Pipeline,
  { packet: text, ct }: TraceRequest,
  describe: EntryDescriber,
): Promise<TraceOutput> {
  const context = new PacketContext(pipeline);
  const packet = readPacket(text, context);
  const states = readStates(ct);
  return withTraces(engine, withPorts(pipeline, [context.notes]), [packet], states, (tracer, [trace]) =>
    traceOutput(tracer, trace as PacketTrace, describe),
  );
}

export interface ExpectationResult {
  /** The valid lines for this switch. */
  readonly expectations: readonly Expectation[];
  readonly invalid: readonly LineProblem[];
  readonly unmet: readonly LineProblem[];
  readonly caveats: readonly string[];
}

export async function checkExpectations(
  engine: TraceEngine,
  pipeline: Pipeline,
  nodeId: string,
  lines: ExpectationLines,
): Promise<ExpectationResult> {
  const context = new PacketContext(pipeline);
  const { expectations, problems: invalid } = lines.read(nodeId, 'switch', context, parseExpectation);
  if (expectations.length === 0) return { expectations, invalid, unmet: [], caveats: [] };
  const packets = expectations.map(({ packet }) => packet);
  return withTraces(engine, withPorts(pipeline, [context.notes]), packets, [], (tracer, traces) => {
    const caveats = new Caveats([tracer]);
    const unmet = expectations.flatMap((expectation, index) => {
      const trace = traces[index] as PacketTrace;
      caveats.add(trace);
      const { line } = expectation;
      return isMet(expectation, trace) ? [] : { line, position: 0, reason: unmetReason(expectation, tracer, trace) };
    });
    return { expectations, invalid, unmet, caveats: caveats.texts };
  });
}
