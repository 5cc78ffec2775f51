// Reports the switches that a check cannot cover because they are disconnected.

import { groupBy } from '../../common/collections.js';
import { listSome } from '../../common/text.js';
import type { Summary } from '../../model/restconf.js';
import { counted, summaryLabel } from '../../model/summaries.js';
import { Exit } from './exit.js';
import { type Report, sections } from './output.js';
import type { Remote } from './remote.js';
import { isConnected } from './switches.js';

const MAX_LINES = 5;

export interface SwitchesToCheck {
  readonly nodeIds: readonly string[];
  readonly away: readonly Summary[];
}

/**
 * Chooses the named switches, or else all that pass `isChosen`. A named switch is asked even if it is disconnected, and
 * then fails.
 */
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

/** Many named switches that are disconnected for the same reason share one line. */
function awayLines(away: readonly Summary[]): string[] {
  return [...groupBy(away, ({ id, name, reason }) => (name ? `named ${reason}` : id)).values()].flatMap((alike) => {
    const [labels, reason] = [alike.map(summaryLabel), alike[0]?.reason];
    if (alike.length <= MAX_LINES)
      return labels.map((label) => `${label} is away, so what it holds is unknown: ${reason}`);
    return `${counted(alike.length, 'switch', 'switches')} are away (${listSome(labels, 3)}), so what they hold is unknown: ${reason}`;
  });
}

/** Adds the disconnected switches to a report, whose exit code then asks for attention. */
export function withAway(report: Report, away: readonly Summary[]): Report {
  if (away.length === 0) return report;
  return {
    ...report,
    json: { ...(report.json as object), away: away.map(({ id, reason }) => ({ id, reason })) },
    lines: () => sections(report.lines(), awayLines(away)),
    exitCode: report.exitCode || Exit.ATTENTION,
  };
}
