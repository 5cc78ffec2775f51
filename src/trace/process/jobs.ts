import type { DeclaredLink, Network } from '../../fleet/network.js';
import { nameOf } from '../../fleet/network.js';
import type { NetworkRehearsalOutput, NetworkTraceOutput, RehearsalOutput, TraceOutput } from '../../model/restconf.js';
import { DataError } from '../../yang/errors.js';
import { runBounded } from '../../yang/heap.js';
import type { TraceEngine } from '../engine/engine.js';
import type { LineProblem } from '../expectation-lines.js';
import { ExpectationLines, problemsText } from '../expectation-lines.js';
import type { Expectation } from '../expectations.js';
import { checkAcross, readNetworkExpectations } from '../network/checks.js';
import type { NetworkDescriber } from '../network/output.js';
import type { NetworkPipelines } from '../network/ports.js';
import { withDeclaredPorts, withPortsOf } from '../network/ports.js';
import { capturedAtEdge, NETWORK_SEARCH_MS, rehearseAcross, tracePacketAcross } from '../network/requests.js';
import type { ChangeFingerprints } from '../ordering/fingerprints.js';
import { fingerprintsOf } from '../ordering/fingerprints.js';
import type { PlanExpectations, RolloutPlan } from '../ordering/planner.js';
import { planRollout } from '../ordering/planner.js';
import { rehearsalOutput, unlessEmpty } from '../output.js';
import { PacketContext } from '../packet-context.js';
import type { Pipeline } from '../pipeline.js';
import type { ProposedChange } from '../proposal.js';
import { proposed } from '../proposal.js';
import { REHEARSAL_MS, rehearse } from '../rehearsal.js';
import type { TraceRequest } from '../requests.js';
import { checkExpectations, fromEachPort, readPacket, tracePacket } from '../requests.js';
import type { ProgressListener } from '../search/budget.js';
import { SearchBudget } from '../search/budget.js';
import { entryReference } from './entry-reference.js';
import type { PackedPipeline, PipelineUnpacker } from './packed-pipeline.js';

// The jobs that the trace process runs for the controller. Inputs and outputs are plain data.

export interface JobContext {
  readonly engine: TraceEngine;
  readonly unpacker: PipelineUnpacker;
  readonly onProgress: ProgressListener;
}

/**
 * What a switch holds, and what it would hold after a commit, proposed changes, or both. With neither, it is unchanged.
 */
export interface PackedSwitch {
  readonly nodeId: string;
  readonly before: PackedPipeline;
  readonly after?: PackedPipeline;
  readonly proposal?: readonly ProposedChange[];
}

export interface PackedNetwork {
  readonly network: Network;
  readonly discovered: readonly DeclaredLink[];
  readonly switches: readonly PackedSwitch[];
}

/** `network` supplies the names in expectations and the switch's tunnel ports. */
interface SwitchJob extends PackedSwitch {
  readonly network: Network;
}

interface RehearsalTerms {
  readonly packets: readonly string[];
  readonly expectations: string;
  readonly limit: number | undefined;
}

export interface FingerprintedPlan extends ChangeFingerprints {
  readonly plan?: RolloutPlan;
}

const describe: NetworkDescriber = (nodeId) => (id) => ({ path: entryReference(nodeId, id) });

async function pipelinesIn(
  { before, after, proposal }: PackedSwitch,
  { unpacker }: JobContext,
): Promise<[Pipeline, Pipeline]> {
  const old = await runBounded(unpacker.unpack(before));
  const next = after ? await runBounded(unpacker.unpack(after)) : old;
  return [old, proposal?.length ? proposed(next, proposal) : next];
}

/** Returns the network before and after the change. An unchanged switch has the same pipeline in both. */
export async function statesIn(
  { switches, ...links }: PackedNetwork,
  context: JobContext,
): Promise<[NetworkPipelines, NetworkPipelines]> {
  const [before, after] = [new Map<string, Pipeline>(), new Map<string, Pipeline>()];
  for (const each of switches) {
    const [old, next] = await pipelinesIn(each, context);
    before.set(each.nodeId, old);
    after.set(each.nodeId, next);
  }
  const declared = withDeclaredPorts({ ...links, pipelines: after });
  return [withPortsOf(declared, before), declared];
}

async function switchIn(job: SwitchJob, context: JobContext): Promise<[Pipeline, Pipeline]> {
  const states = await statesIn({ network: job.network, discovered: [], switches: [job] }, context);
  return states.map(({ pipelines }) => pipelines.get(job.nodeId)) as [Pipeline, Pipeline];
}

function checkReadable(problems: readonly LineProblem[]): void {
  if (problems.length > 0)
    throw new DataError('invalid-value', `the expectations cannot be read: ${problemsText(problems)}`);
}

function linesOf(text: string, network: Network): ExpectationLines {
  const lines = new ExpectationLines(text, network);
  checkReadable(lines.problems);
  return lines;
}

/** Checks one switch's own expectations. Resolves to the unmet ones and to all of them. */
async function checkOnSwitch(
  engine: TraceEngine,
  pipeline: Pipeline,
  nodeId: string,
  lines: ExpectationLines,
): Promise<{ unmet: readonly LineProblem[]; expectations: readonly Expectation[] }> {
  const { expectations, invalid, unmet } = await checkExpectations(engine, pipeline, nodeId, lines);
  checkReadable(invalid);
  return { unmet, expectations };
}

/** Builds a network before and after its change, and checks every expectation on the new one. */
async function checkedChange(
  job: PackedNetwork & { readonly expectations: string },
  context: JobContext,
): Promise<{ states: [NetworkPipelines, NetworkPipelines]; expectations: PlanExpectations; unmet: LineProblem[] }> {
  const lines = linesOf(job.expectations, job.network);
  const [old, next] = await statesIn(job, context);
  const read = readNetworkExpectations(next, lines);
  checkReadable(read.invalid);
  const after = read.pipelines;
  const unmet = [...(await checkAcross(context.engine, read)).unmet];
  const bySwitch = new Map<string, readonly Expectation[]>();
  for (const [nodeId, pipeline] of after.pipelines) {
    const own = await checkOnSwitch(context.engine, pipeline, nodeId, lines);
    const lead = `on ${nameOf(job.network, nodeId) ?? nodeId}: `;
    bySwitch.set(nodeId, own.expectations);
    for (const each of own.unmet) unmet.push({ ...each, reason: lead + each.reason });
  }
  return {
    states: [withPortsOf(after, old.pipelines), after],
    expectations: { across: read.expectations, bySwitch },
    unmet,
  };
}

const unmetOutput = (unmet: readonly LineProblem[]): RehearsalOutput['unmet'] =>
  unlessEmpty(unmet.map(({ line, reason }) => ({ line, reason })));

export const JOBS = {
  async trace(job: SwitchJob & TraceRequest, context: JobContext): Promise<TraceOutput> {
    const [pipeline] = await switchIn(job, context);
    return tracePacket(context.engine, pipeline, job, describe(job.nodeId));
  },

  async check(
    job: SwitchJob & { readonly expectations: string },
    context: JobContext,
  ): Promise<readonly LineProblem[]> {
    const [pipeline] = await switchIn(job, context);
    return (await checkOnSwitch(context.engine, pipeline, job.nodeId, linesOf(job.expectations, job.network))).unmet;
  },

  async rehearse(job: SwitchJob & RehearsalTerms, context: JobContext): Promise<RehearsalOutput> {
    const { engine, onProgress } = context;
    const lines = linesOf(job.expectations, job.network);
    if (lines.has('network'))
      throw new DataError('invalid-value', 'an expectation with "deliver:" needs a rehearsal of the network');
    const [before, after] = await switchIn(job, context);
    const names = new PacketContext(after);
    const captured = fromEachPort(
      job.packets.map((text) => readPacket(text, names)),
      after.ports,
    );
    const { unmet, expectations } = await checkOnSwitch(engine, after, job.nodeId, lines);
    const given = [...expectations.map(({ packet }) => packet), ...captured];
    const rehearsal = await engine.run([before, after], (tracers) =>
      rehearse(tracers, given, new SearchBudget(engine.clock, REHEARSAL_MS, onProgress)),
    );
    return {
      ...rehearsalOutput(rehearsal, [before, after], describe(job.nodeId), job.limit),
      unmet: unmetOutput(unmet),
    };
  },

  async traceNetwork(
    job: PackedNetwork & TraceRequest & { readonly nodeId: string },
    context: JobContext,
  ): Promise<NetworkTraceOutput> {
    const [state] = await statesIn(job, context);
    return tracePacketAcross(context.engine, state, job.nodeId, job, describe);
  },

  /** Checks the lines with `deliver:` on the network after its change. */
  async checkNetwork(
    job: PackedNetwork & { readonly expectations: string },
    context: JobContext,
  ): Promise<readonly LineProblem[]> {
    const [, state] = await statesIn(job, context);
    const read = readNetworkExpectations(state, linesOf(job.expectations, job.network));
    checkReadable(read.invalid);
    return (await checkAcross(context.engine, read)).unmet;
  },

  async rehearseNetwork(
    job: PackedNetwork & RehearsalTerms & { readonly packetsAt: string | undefined },
    context: JobContext,
  ): Promise<NetworkRehearsalOutput> {
    const { engine, onProgress } = context;
    const { states, expectations, unmet } = await checkedChange(job, context);
    const given = [...expectations.across, ...capturedAtEdge(states[1], job.packets, job.packetsAt)];
    const budget = new SearchBudget(engine.clock, NETWORK_SEARCH_MS, onProgress);
    const output = await rehearseAcross(engine, states, given, budget, { describe, limit: job.limit });
    return { ...output, unmet: unmetOutput(unmet) };
  },

  /**
   * `known` is the fingerprint of the change that the caller already has a plan for. If it matches, the answer has no
   * plan.
   */
  async planRollout(
    job: PackedNetwork & Omit<RehearsalTerms, 'packets'> & { readonly known: string | undefined },
    context: JobContext,
  ): Promise<FingerprintedPlan> {
    const { engine, onProgress } = context;
    const { states, expectations, unmet } = await checkedChange(job, context);
    const fingerprints = fingerprintsOf(states, job.expectations);
    if (unmet.length > 0)
      return { ...fingerprints, plan: { steps: [], output: { safe: false, unmet: unmetOutput(unmet) } } };
    if (fingerprints.whole === job.known) return fingerprints;
    const budget = new SearchBudget(engine.clock, NETWORK_SEARCH_MS, onProgress);
    return {
      ...fingerprints,
      plan: await planRollout(engine, states, expectations, budget, { describe, limit: job.limit }),
    };
  },
} as const;

export type Jobs = typeof JOBS;
