import { Command } from 'commander';
import { switchLabel } from '../../fleet/network.js';
import type { HistoryEvent, Overview, RefusedOutput, Summary } from '../../model/restconf.js';
import {
  counted,
  downPortText,
  entryLabel,
  isRolloutUnderWay,
  missingReplayLines,
  rolloutText,
  STUCK_STATES,
  switchRef,
  troubleOf,
  unconfirmedText,
} from '../../model/summaries.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, sections, table } from '../support/output.js';
import type { NodePlan } from '../support/plans.js';
import { versionLines, warningLines } from '../support/plans.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { NO_SWITCHES, switchesArgument } from '../support/switches.js';
import { ruleTable } from './flows.js';

const COLUMNS = ['installed', 'staged', 'pending', ...STUCK_STATES, 'expired'] as const;
const SHOWN_ENTRIES = 20;

function overviewLines(overview: Overview, listsWarnings: boolean): string[] {
  const { node = [], alarm = [], unconfirmed, rollout, 'upgrade-in-progress': isUpgrading } = overview;
  const isCluster = new Set(node.flatMap(({ owner }) => owner ?? [])).size > 1;
  const rows = node.map(
    ({
      id,
      name,
      phase,
      counts,
      owner,
      peer,
      reason,
      alarm,
      window,
      warnings,
      adjustments,
      'left-out': leftOut,
      ...more
    }) => [
      id,
      name,
      phase,
      ...COLUMNS.map((state) => (state === 'installed' ? counts?.[state] : counts?.[state] || undefined)),
      warnings,
      isCluster ? owner : undefined,
      peer,
      alarm ??
        window?.alarm ??
        (more['down-ports'] && downPortText(more['down-ports'])) ??
        reason ??
        (more['missing-replays'] && `awaits the replay of ${more['missing-replays'].join(', ')}`) ??
        (leftOut && `${counted(leftOut, 'rule')} left out by an adoption`) ??
        (adjustments && `${counted(adjustments, 'entry', 'entries')} adjusted by the switch`),
    ],
  );
  const warned = node.find(({ warnings }) => warnings);
  const troubled = node.filter(troubleOf).length;
  return sections(
    table(
      ['SWITCH', 'NAME', 'PHASE', ...COLUMNS.map((state) => state.toUpperCase()), 'WARNINGS', 'OWNER', 'PEER', 'NOTE'],
      rows,
    ),
    [
      ...alarm.map((text) => `Alarm: ${text}`),
      ...(node.length === 0 ? [NO_SWITCHES] : []),
      ...(troubled > 0 ? [`${counted(troubled, 'switch needs', 'switches need')} attention.`] : []),
      ...(warned && !listsWarnings ? [`"flowkeeper status ${warned.name ?? warned.id}" lists the warnings.`] : []),
      ...(isUpgrading ? ['An upgrade is in progress.'] : []),
      ...missingReplayLines(overview),
      ...(isRolloutUnderWay(rollout) ? [rolloutText(rollout)] : []),
      ...(unconfirmed ? [unconfirmedText(unconfirmed)] : []),
    ],
  );
}

function refusedLines(rows: readonly RefusedOutput[]): string[] {
  const isCluster = new Set(rows.map(({ member }) => member)).size > 1;
  const lines = rows.flatMap(({ address, node, member, reason, fix, count = 1, ...row }) => [
    `  ${address}${node ? ` (${node})` : ''}${isCluster ? ` at ${member}` : ''}: ${reason}`,
    `    ${counted(count, 'attempt')}, ${count > 1 ? `from ${row['first-time']} to` : 'at'} ${row['last-time']}`,
    `    fix: ${fix}`,
  ]);
  return lines.length > 0 ? ['Refused connections:', ...lines] : [];
}

function historyLines(events: readonly HistoryEvent[]): string[] {
  return table(
    ['TIME', 'EVENT', 'BY', 'TEXT'],
    events.map(({ time, kind, by, text }) => [time, kind, by, text]),
  );
}

async function detailsOf({ restconf }: Remote, summary: Summary): Promise<{ json: object; lines: string[] }> {
  const id = String(summary.id);
  const { total = 0, rule = [] } = await restconf.call('flowkeeper:find-rules', {
    ...switchRef(id),
    state: [...STUCK_STATES, 'expired', 'foreign', ...(summary.phase === 'live' ? (['pending'] as const) : [])],
    limit: SHOWN_ENTRIES,
  });
  const event = await restconf.history(id);
  const url = `/rests/data/flowkeeper:status/node=${encodeURIComponent(id)}`;
  const warning = summary.warnings ? await restconf.find<NonNullable<Summary['warning']>>(`${url}/warning`) : undefined;
  const adjusted = summary.adjustments
    ? await restconf.find<NonNullable<NodePlan['blocked']>>(`${url}/adjusted`)
    : undefined;
  const adjustedLines = (adjusted ?? [])
    .slice(0, SHOWN_ENTRIES)
    .flatMap((each) => [`${entryLabel(each.path)} is installed: ${each.reason}`, ...versionLines(each, '  ')]);
  const more = total > rule.length ? [`… and ${total - rule.length} more; "flowkeeper flows ${id}" shows all.`] : [];
  return {
    json: { ...summary, rule, adjusted, warning, event },
    lines: sections(
      [...ruleTable(rule), ...more],
      adjustedLines,
      warningLines({ ...summary, warning }),
      historyLines(event),
    ),
  };
}

async function status(remote: Remote, named: readonly string[]): Promise<Report> {
  const overview = await remote.restconf.overview();
  const known = overview.node ?? [];
  const refused = overview['refused-connection'] ?? [];
  // Most connections are refused before they give a datapath id, so they could be any of the missing switches.
  const refusedAs = (missing: readonly string[]): RefusedOutput[] =>
    refused.filter((row) => missing.some((id) => (row.node ?? id) === id));
  const summaryOf = (nodeId: string): Summary => {
    const summary = known.find(({ id }) => id === nodeId);
    if (summary) return summary;
    throw new CommandError(
      `${switchLabel(remote.network, nodeId)} has no config, and has not connected`,
      Exit.FAILED,
      refusedLines(refusedAs([nodeId])),
    );
  };
  const node = named.length > 0 ? named.map(summaryOf) : known;
  const details = await Promise.all(named.map((id) => detailsOf(remote, summaryOf(id))));
  const detailLines = details.map(({ lines }, index) =>
    named.length > 1 ? [`${switchLabel(remote.network, named[index] as string)}:`, ...lines] : lines,
  );
  const away = node.flatMap(({ id, phase }) => (phase === 'disconnected' ? String(id) : []));
  return {
    json: { ...overview, node: named.length > 0 ? details.map(({ json }) => json) : known },
    lines: () =>
      sections(
        overviewLines({ ...overview, node }, named.length > 0),
        refusedLines(named.length > 0 ? refusedAs(away) : refused),
        ...detailLines,
      ),
    // Refused connections do not affect the exit code, since anyone can cause one. A disconnected switch with config
    // does.
    exitCode:
      node.some(troubleOf) || overview.unconfirmed || overview.alarm || overview.rollout?.pause
        ? Exit.ATTENTION
        : Exit.OK,
  };
}

export function statusCommand(): Command {
  const command = new Command('status').addArgument(
    switchesArgument('show only these switches, with their history and the entries that are not installed'),
  );
  return remoteAction(withExamples(command, 'status', 'status openflow:1'), status);
}
