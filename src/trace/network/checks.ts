import type { TraceEngine } from '../engine/engine.js';
import type { ExpectationLines, LineProblem } from '../expectation-lines.js';
import { PacketContext } from '../packet-context.js';
import type { Pipeline } from '../pipeline.js';
import { PORT_DOWN, withPorts } from '../pipeline.js';
import { inBatches } from '../requests.js';
import type { NetworkExpectation } from './expectations.js';
import { allows, parseNetworkExpectation, waypointsOf } from './expectations.js';
import type { EndToEndTrace } from './fates.js';
import { fatesOf, fateText } from './fates.js';
import { LoadedNetwork, NETWORK_JOB_MS, traceAll } from './loaded.js';
import type { NetworkPipelines } from './ports.js';
import type { Link } from './wiring.js';

// Checks the expectations that cross a network.

/** How many variants of the network, each with one link down, are loaded at a time. */
const FAILURES_AT_A_TIME = 32;

export interface NetworkExpectations {
  readonly expectations: readonly NetworkExpectation[];
  readonly invalid: readonly LineProblem[];
  /** The pipelines, with assumed ports added for those that the expectations name. */
  readonly pipelines: NetworkPipelines;
}

export interface NetworkCheck {
  /** The number of checks, with all links up and with single links down. */
  readonly checks: number;
  readonly unmet: readonly LineProblem[];
  readonly linksTried: number;
  readonly caveats: readonly string[];
}

export function readNetworkExpectations(given: NetworkPipelines, lines: ExpectationLines): NetworkExpectations {
  const contexts = new Map(Array.from(given.pipelines, ([nodeId, each]) => [nodeId, new PacketContext(each)]));
  const names = { network: given.network, contextOf: (nodeId: string) => contexts.get(nodeId) };
  const read = Array.from(contexts, ([nodeId, context]) =>
    lines.read(nodeId, 'network', context, (span, line) => parseNetworkExpectation(span, line, nodeId, names)),
  );
  const withNamed = ([nodeId, pipeline]: [string, Pipeline]): [string, Pipeline] => [
    nodeId,
    withPorts(pipeline, [(contexts.get(nodeId) as PacketContext).notes]),
  ];
  return {
    expectations: read.flatMap(({ expectations }) => expectations),
    invalid: [...new Map(read.flatMap(({ problems }) => problems.map((each) => [each.line, each]))).values()],
    pipelines: { ...given, pipelines: new Map(Array.from(given.pipelines, withNamed)) },
  };
}

export function expectationFailure(
  { wiring, wording }: LoadedNetwork,
  expectation: NetworkExpectation,
  trace: EndToEndTrace,
): string | undefined {
  const wrong = fatesOf(wiring, trace, waypointsOf(expectation)).all.find((fate) => !allows(expectation, fate));
  const verb = trace.fates.all.length > 1 ? 'may be' : 'is';
  const from = `from ${wiring.nameOf(expectation.nodeId)}`;
  return (
    wrong &&
    `${from}: expected ${expectation.fateText}, but its fate ${verb} ${fateText(wrong)} (${wording.routeText(wrong)})`
  );
}

function withLinkDown(given: NetworkPipelines, link: Link): NetworkPipelines {
  const pipelines = new Map(given.pipelines);
  for (const {
    nodeId,
    port: { port },
  } of link) {
    const pipeline = pipelines.get(nodeId) as Pipeline;
    const ports = pipeline.ports.map((each) =>
      each.port === port ? { ...each, config: (each.config ?? 0) | PORT_DOWN } : each,
    );
    pipelines.set(nodeId, { ...pipeline, ports });
  }
  return { ...given, pipelines };
}

/** A link's failure is checked only for packets that pass one of its ends. */
async function checkFailures(
  engine: TraceEngine,
  { given, wiring }: LoadedNetwork,
  met: readonly { readonly expectation: NetworkExpectation; readonly trace: EndToEndTrace }[],
): Promise<Pick<NetworkCheck, 'checks' | 'unmet'>> {
  const passing = new Map<string, NetworkExpectation[]>();
  for (const { expectation, trace } of met)
    for (const nodeId of new Set(trace.hops.map((hop) => hop.nodeId)))
      if (!passing.get(nodeId)?.push(expectation)) passing.set(nodeId, [expectation]);
  const failures = wiring.links
    .map((link) => ({ link, affected: [...new Set(link.flatMap(({ nodeId }) => passing.get(nodeId) ?? []))] }))
    .filter(({ affected }) => affected.length > 0);
  const unmet: LineProblem[] = [];
  for (let start = 0; start < failures.length; start += FAILURES_AT_A_TIME) {
    const some = failures.slice(start, start + FAILURES_AT_A_TIME);
    const networks = await LoadedNetwork.each(
      engine,
      some.map(({ link }) => withLinkDown(given, link)),
    );
    for (const [index, { link, affected }] of some.entries()) {
      const network = networks[index] as LoadedNetwork;
      await inBatches(affected, async (expectation) => {
        const reason = expectationFailure(network, expectation, await network.trace(expectation));
        const lead = `with the link ${wiring.linkLabel(link)} down, `;
        if (reason) unmet.push({ line: expectation.line, position: 0, reason: lead + reason });
      });
    }
  }
  return { checks: failures.reduce((sum, { affected }) => sum + affected.length, 0), unmet };
}

/** With `eachLinkDown`, the expectations that are met are checked again with each single link down. */
export async function checkAcross(
  engine: TraceEngine,
  { expectations, pipelines }: NetworkExpectations,
  eachLinkDown: boolean = false,
): Promise<NetworkCheck> {
  if (expectations.length === 0) return { checks: 0, unmet: [], linksTried: 0, caveats: [] };
  const { network, traces, caveats } = await traceAll(engine, pipelines, expectations);
  const results = expectations.map((expectation, index) => {
    const trace = traces[index] as EndToEndTrace;
    return { expectation, trace, reason: expectationFailure(network, expectation, trace) };
  });
  const unmet = results.flatMap(({ expectation: { line }, reason }) => (reason ? { line, position: 0, reason } : []));
  if (!eachLinkDown) return { checks: results.length, unmet, linksTried: 0, caveats };
  const failures = await engine.supervise(NETWORK_JOB_MS, () =>
    checkFailures(
      engine,
      network,
      results.filter(({ reason }) => !reason),
    ),
  );
  return {
    checks: results.length + failures.checks,
    unmet: [...unmet, ...failures.unmet.toSorted((a, b) => a.line - b.line || a.reason.localeCompare(b.reason))],
    linksTried: network.wiring.links.length,
    caveats,
  };
}
