import type { Network } from '../../fleet/network.js';
import { RequestError, type RpcResult } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { type Report, sections } from '../support/output.js';
import { asksFirst, askToGoAhead } from '../support/question.js';
import type { Remote } from '../support/remote.js';
import { outcomeReport } from '../support/switches.js';
import { revisionLines } from './revisions.js';

type RollbackOutput = RpcResult<'flowkeeper:rollback'>;

const NO_UPGRADE = 'There is no upgrade to roll back.';
const SHOWN_WRITES = 20;

function droppedLines(
  network: Network,
  { 'dropped-writes': total = 0, dropped = [] }: RollbackOutput,
  verb: string,
): string[] {
  if (total === 0) return [];
  return [
    `The rollback ${verb} ${counted(total, 'write')}:`,
    ...revisionLines(network, dropped.slice(0, SHOWN_WRITES), total, '"flowkeeper revisions" lists them'),
  ];
}

function rollbackReport(
  network: Network,
  { result = false, node = [], revision: _, ...dropped }: RollbackOutput,
  verb: string,
): Report {
  const outcomes = node.map(({ id, outcome, reason }) => ({ id, outcome: outcome ?? 'would be rolled back', reason }));
  const report = outcomeReport(network, outcomes, result, NO_UPGRADE);
  const lines = (): string[] => sections(report.lines(), droppedLines(network, dropped, verb));
  return { ...report, json: { node: outcomes, ...dropped }, lines };
}

/** Release 0.2.0 has no dry run of a rollback, and that must not prevent the rollback itself. */
function unlessUnknown(error: unknown): undefined {
  if (error instanceof RequestError && error.status === 400) return undefined;
  throw error;
}

/** `flowkeeper upgrade rollback`. */
export async function rollback(
  { restconf, progress, network }: Remote,
  nodes: readonly string[],
  options: { readonly dryRun?: boolean; readonly yes?: boolean; readonly force?: boolean },
): Promise<Report> {
  const planning = restconf.call('flowkeeper:rollback', { nodes, 'dry-run': true });
  if (options.dryRun) return rollbackReport(network, await planning, 'would drop');
  const planned = await planning.catch(unlessUnknown);
  if (planned && asksFirst(options)) await askToGoAhead(droppedLines(network, planned, 'drops'));
  const rollingBack = restconf.call('flowkeeper:rollback', { nodes, report: planned && true, force: options.force });
  return rollbackReport(network, await progress.during('rolling back', rollingBack), 'has dropped');
}
