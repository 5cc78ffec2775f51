// Switches that a check should cover, and cannot because they are not connected.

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

/** Many named switches that are away for one reason share a line. */
function awayLines(away: readonly Summary[]): string[] {
  return [...groupBy(away, ({ id, name, reason }) => (name ? `named ${reason}` : id)).values()].flatMap((alike) => {
    const [labels, reason] = [alike.map(summaryLabel), alike[0]?.reason];
    if (alike.length <= MAX_LINES)
      return labels.map((label) => `${label} is away, so what it holds is unknown: ${reason}`);
    return `${counted(alike.length, 'switch', 'switches')} are away (${listSome(labels, 3)}), so what they hold is unknown: ${reason}`;
  });
}

/** Adds the switches that are away to the report on the others, which then cannot say that all is well. */
export function withAway(report: Report, away: readonly Summary[]): Report {
  if (away.length === 0) return report;
  return {
    ...report,
    json: { ...(report.json as object), away: away.map(({ id, reason }) => ({ id, reason })) },
    lines: () => sections(report.lines(), awayLines(away)),
    exitCode: report.exitCode || Exit.ATTENTION,
  };
}
