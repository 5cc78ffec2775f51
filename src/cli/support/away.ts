// Switches that a check should cover, and cannot because they are not connected.

import type { Summary } from '../../model/restconf.js';
import { Exit } from './exit.js';
import { type Report, sections } from './output.js';
import type { Remote } from './remote.js';
import { isConnected } from './switches.js';

export interface SwitchesToCheck {
  readonly nodeIds: readonly string[];
  readonly away: readonly Summary[];
}

/** Those that are named, or else all that pass a test. A named one is asked even if it is away, and then fails. */
export async function switchesToCheck(
  { restconf }: Remote,
  named: readonly string[],
  isChosen: (summary: Summary) => unknown,
): Promise<SwitchesToCheck> {
  if (named.length > 0) return { nodeIds: named, away: [] };
  const chosen = (await restconf.overview()).node?.filter(isChosen) ?? [];
  return {
    nodeIds: chosen.filter(isConnected).map(({ id }) => String(id)),
    away: chosen.filter((each) => !isConnected(each)),
  };
}

/** Adds the switches that are away to the report on the others, which then cannot say that all is well. */
export function withAway(report: Report, away: readonly Summary[]): Report {
  if (away.length === 0) return report;
  return {
    ...report,
    json: { ...(report.json as object), away: away.map(({ id, reason }) => ({ id, reason })) },
    lines: () =>
      sections(
        report.lines(),
        away.map(({ id, reason }) => `${id} is away, so what it holds is unknown: ${reason}`),
      ),
    exitCode: report.exitCode || Exit.ATTENTION,
  };
}
