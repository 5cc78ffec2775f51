// Checks what files do to packets, without a controller.

import { systemClock } from '../../common/clock.js';
import { isJoined, switchLabel } from '../../fleet/network.js';
import type { TraceEngine } from '../../trace/engine/engine.js';
import type { LineProblem } from '../../trace/expectation-lines.js';
import { checkAcross, readNetworkExpectations } from '../../trace/network/checks.js';
import type { NetworkPipelines } from '../../trace/network/ports.js';
import { findFaults } from '../../trace/network/requests.js';
import { Wiring } from '../../trace/network/wiring.js';
import { checkExpectations } from '../../trace/requests.js';
import type { ProgressListener } from '../../trace/search/budget.js';
import { SearchBudget } from '../../trace/search/budget.js';
import { DataError } from '../../yang/errors.js';
import { CommandError, Exit } from '../support/exit.js';
import type { FilesAlone } from './alone.js';
import type { Diagnostic } from './diagnostics.js';
import type { ExpectationFile } from './expectations.js';
import { problemIn } from './expectations.js';

export interface ExpectationReport {
  readonly count: number;
  readonly failures: readonly Diagnostic[];
  /** Set with `--each-link-down`. */
  readonly linksTried: number | undefined;
  readonly caveats: readonly string[];
}

export interface FaultReport {
  readonly warnings: readonly (Diagnostic & { readonly kind: string })[];
  readonly caveats: readonly string[];
}

/** `check` runs after every edit, so its search gets much less time than a rehearsal's. */
const FAULT_SEARCH_MS = 60_000;

export async function checkFates(
  engine: TraceEngine,
  { nodes, network }: FilesAlone,
  given: NetworkPipelines,
  { file, lines, named }: ExpectationFile,
  eachLinkDown: boolean,
): Promise<ExpectationReport> {
  const absent = [...named.keys()].find((id) => !given.pipelines.has(id));
  if (absent || nodes.length === 0)
    throw new CommandError(
      `${file.name} has lines for ${absent ? switchLabel(network, absent) : 'a switch'}, and the files have no rules for it`,
    );
  if (eachLinkDown && !(lines.has('network') && network.links.length > 0))
    throw new CommandError('--each-link-down needs links in the network, and expectations with "deliver:"', Exit.USAGE);
  const read = readNetworkExpectations(given, lines);
  const across = await checkAcross(engine, read, eachLinkDown);
  const problems: LineProblem[] = [...read.invalid, ...across.unmet];
  const caveats = new Set(across.caveats);
  let count = across.checks + read.invalid.length;
  for (const [nodeId, pipeline] of given.pipelines) {
    const own = await checkExpectations(engine, pipeline, nodeId, lines);
    const lead = given.pipelines.size > 1 ? `on ${switchLabel(network, nodeId)}: ` : '';
    count += own.expectations.length + own.invalid.length;
    for (const each of [...own.invalid, ...own.unmet]) problems.push({ ...each, reason: lead + each.reason });
    for (const caveat of own.caveats) caveats.add(caveat);
  }
  const failures = problems.map((each) => problemIn(file, each));
  return { count, failures, linksTried: eachLinkDown ? across.linksTried : undefined, caveats: [...caveats] };
}

/**
 * Searches for loops and black holes. If Open vSwitch is not installed, the report only says that no search was made.
 */
export async function faultsIn(
  engine: TraceEngine,
  { document: { positions }, network, nodes }: FilesAlone,
  given: NetworkPipelines,
  onProgress: ProgressListener,
): Promise<FaultReport> {
  if (!isJoined(network) || nodes.length === 0) return { warnings: [], caveats: [] };
  try {
    const { faults, isCutShort } = await findFaults(
      engine,
      given,
      new SearchBudget(systemClock, FAULT_SEARCH_MS, onProgress),
    );
    const warnings = faults.map(({ kind, nodeId, entry, text }) => ({
      ...(entry
        ? positions.warning(positions.pathOf(nodeId, entry), text)
        : { severity: 'warning' as const, message: text }),
      kind,
    }));
    const unfinished = isCutShort ? ['the search for loops and black holes did not reach every flow in its time'] : [];
    return { warnings, caveats: [...new Wiring(given).caveats, ...unfinished] };
  } catch (error) {
    if (!(error instanceof DataError && error.tag === 'operation-not-supported')) throw error;
    return { warnings: [], caveats: [`the network was not searched for loops and black holes: ${error.message}`] };
  }
}
