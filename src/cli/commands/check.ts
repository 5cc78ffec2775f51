import { Command } from 'commander';
import { systemClock } from '../../common/clock.js';
import { groupBy } from '../../common/collections.js';
import { isJoined } from '../../fleet/network.js';
import { switchesIn } from '../../forwarding/lines/directives.js';
import { entryStatusReader } from '../../forwarding/plan/entry-status.js';
import { lint } from '../../forwarding/plan/lint.js';
import { assumedStatusInput } from '../../forwarding/plan/preview.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import type { NodeChange } from '../../forwarding/state/changes.js';
import { DesiredRules } from '../../forwarding/state/desired.js';
import { entryFor, withPortNames } from '../../forwarding/state/entry.js';
import { type EntryId, entryName, entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { counted } from '../../model/summaries.js';
import { OPENFLOW_1_5 } from '../../openflow/constants.js';
import type { SearchProgress } from '../../trace/search/budget.js';
import { formatPath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import type { FilesAlone } from '../files/alone.js';
import { ANY_SWITCH, entriesOf, pipelinesOfFiles, readAlone, withEngine } from '../files/alone.js';
import {
  type Diagnostic,
  describePosition,
  diagnosticData,
  diagnosticLines,
  FilesRefused,
  failsStrict,
  kindOfMessage,
  withoutRepeats,
} from '../files/diagnostics.js';
import { contentsOf, type DocumentOptions, FILE_KINDS, nodeOption } from '../files/document.js';
import type { ExpectationFile } from '../files/expectations.js';
import { expectationsIn, expectOption } from '../files/expectations.js';
import type { ExpectationReport, FaultReport } from '../files/fates.js';
import { checkFates, faultsIn } from '../files/fates.js';
import type { EntryPositions } from '../files/positions.js';
import { readSource } from '../files/sources.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { caveatLines, type Report, show } from '../support/output.js';
import { Progress } from '../support/progress.js';
import { progressText } from '../support/searches.js';
import { addSettings, type Setup } from '../support/settings.js';

interface EntryResult {
  readonly node: string;
  readonly path: string;
  /** Filled only for JSON output, because formatting rules takes as long as compiling them. */
  readonly rules: readonly string[];
  /** Why no switch could install the entry. */
  readonly error?: string;
  /** Why the entry would wait or be shadowed, needs a newer OpenFlow version, or is probably a mistake. */
  readonly warning?: string;
}

interface CheckOptions extends DocumentOptions {
  readonly strict?: boolean;
  readonly json?: boolean;
  readonly expect?: string;
  readonly eachLinkDown?: boolean;
}

/** Remarks are grouped by `kind`, so that only a few of each kind are shown. */
type Remark = Diagnostic & { readonly kind?: string };

const SHOWN_OF_A_KIND = 5;

function checkNode(
  schema: Schema,
  positions: EntryPositions,
  node: NodeChange,
  version: number,
  listsRules: boolean,
): { results: EntryResult[]; remarks: Remark[] } {
  const { nodeId } = node;
  const desired = new DesiredRules();
  // A switch's OpenFlow version is unknown until it connects, so needing a newer one is only a warning.
  const versionWarnings = new Map<EntryId, string>();
  for (const entry of entriesOf(node, version)) {
    const { id } = entry;
    if (entry.problem?.kind === 'unsupported') versionWarnings.set(id, entry.problem.reason);
    desired.set(id, versionWarnings.has(id) ? entryFor(nodeId, entry, { version: OPENFLOW_1_5 }) : entry);
  }
  const statusOf = entryStatusReader(assumedStatusInput(desired));
  const warningOn = (id: EntryId, text: string, kind: string): Remark => ({
    ...positions.warning(positions.pathOf(nodeId, id), text),
    kind,
  });
  const remarks: Remark[] = [];
  const results = [...desired.entries.values()].map((entry): EntryResult => {
    const { id } = entry;
    const { state, reason = versionWarnings.get(id) } = statusOf(entry);
    const warnings = [...(reason && state !== 'failed' ? [reason] : []), ...entry.notes.warnings];
    if (state === 'failed') remarks.push(positions.errorOf(nodeId, entry, reason));
    for (const text of warnings) remarks.push(warningOn(id, text, kindOfMessage(text)));
    return {
      node: nodeId,
      path: formatPath(entryPath(nodePath(schema, nodeId), id)),
      rules: (listsRules ? entry.rules : []).map((rule) => withPortNames(entry, formatRule(rule))),
      error: state === 'failed' ? reason : undefined,
      warning: warnings.join('; ') || undefined,
    };
  });
  const describe = (id: EntryId): string => {
    const at = positions.find(positions.pathOf(nodeId, id));
    return at ? `the flow at ${describePosition(at)}` : entryName(id);
  };
  const findings = lint(desired, describe).map(({ id, text, kind }) => warningOn(id, text, kind));
  return { results, remarks: [...remarks, ...findings] };
}

/** Formats every error, and a few warnings of each kind unless `showsAll` is set. */
function remarkLines(remarks: readonly Remark[], showsAll: boolean): string[] {
  const shown = [...groupBy(remarks, ({ kind }) => kind)].flatMap(([kind, all]) =>
    kind === undefined || showsAll ? all : all.slice(0, SHOWN_OF_A_KIND),
  );
  const unlisted = remarks.length - shown.length;
  return [
    ...diagnosticLines(shown),
    ...(unlisted > 0
      ? [`… and ${counted(unlisted, 'more warning')} of these kinds; --strict and --json list all`]
      : []),
  ];
}

function traceFiles(
  alone: FilesAlone,
  expected: ExpectationFile | undefined,
  eachLinkDown: boolean,
): Promise<{ fates?: ExpectationReport; faults?: FaultReport }> {
  if (!expected && !isJoined(alone.network)) return Promise.resolve({});
  let progress: SearchProgress = { stage: 'checking expectations' };
  const tracing = withEngine(async (engine) => {
    const given = pipelinesOfFiles(alone);
    const fates = expected && (await checkFates(engine, alone, given, expected, eachLinkDown));
    const faults = await faultsIn(engine, alone, given, (latest) => {
      progress = latest;
    });
    return { fates, faults };
  });
  return new Progress(systemClock, process.stderr).during('checking', tracing, () => progressText(progress));
}

function expectationLines({ count, failures, linksTried, caveats }: ExpectationReport): string[] {
  const all =
    linksTried === undefined ? counted(count, 'expectation') : `${counted(count, 'check')} of the expectations`;
  const links =
    linksTried === undefined ? '' : `, with all links up and with each of ${counted(linksTried, 'link')} down`;
  return [
    ...caveatLines(caveats),
    `${failures.length > 0 ? `${failures.length} of ${all} failed` : `${all} passed`}${links}.`,
  ];
}

async function check(setup: Setup, files: readonly string[], options: CheckOptions): Promise<Report> {
  const { strict = false, eachLinkDown = false } = options;
  if (eachLinkDown && options.expect === undefined)
    throw new CommandError('--each-link-down needs --expect', Exit.USAGE);
  const source = options.expect === undefined ? undefined : await readSource(options.expect);
  const named = source && switchesIn(source.text);
  const alone = await readAlone(setup, files, {
    ...options,
    defaultNodes: named && (named.length === 1 ? named : [ANY_SWITCH]),
  });
  const expected = source && expectationsIn(source, alone.network);
  const { positions } = alone.document;
  const nodes = alone.nodes.map((node) =>
    checkNode(alone.schema, positions, node, alone.version, options.json === true),
  );
  const ofText = withoutRepeats([
    ...alone.resolved.diagnostics,
    ...nodes.flatMap((node) => node.remarks),
    ...(expected?.warnings ?? []),
  ]);
  const valid = ofText.every(({ severity }) => severity !== 'error');
  const { fates, faults } = valid ? await traceFiles(alone, expected, eachLinkDown) : {};
  const remarks = [...ofText, ...(faults?.warnings ?? [])];
  const failures = fates?.failures ?? [];
  const isRefused = valid && strict && remarks.some(failsStrict);
  const verdict = isRefused ? `valid, but with ${counted(remarks.length, 'warning')}` : valid ? 'valid' : 'not valid';
  return {
    json: {
      valid,
      entry: nodes.flatMap(({ results }) => results),
      diagnostic: [...remarks, ...failures].map(diagnosticData),
      caveat: faults?.caveats.length ? faults.caveats : undefined,
      expectations: fates && { passed: fates.count - failures.length, failed: failures.length, caveat: fates.caveats },
    },
    lines: () => [
      ...remarkLines([...remarks, ...failures], strict),
      ...caveatLines(faults?.caveats.filter((caveat) => !fates?.caveats?.includes(caveat))),
      `${files.join(', ')} ${files.length > 1 ? 'are' : 'is'} ${verdict}: ${contentsOf(alone.document, alone.resolved.counts)}.`,
      ...(fates ? expectationLines(fates) : []),
    ],
    exitCode: valid && !isRefused && failures.length === 0 ? Exit.OK : Exit.FAILED,
  };
}

export function checkCommand(): Command {
  const command = new Command('check')
    .argument('<FILE...>', FILE_KINDS)
    .addOption(nodeOption())
    .option('--strict', 'fail if there is a warning')
    .addOption(expectOption('fail unless all are met'))
    .option('--each-link-down', 'check the deliver: expectations again with each single link down')
    .option('--json', 'print JSON, with each rule as ovs-ofctl would show it');
  withExamples(command, 'check flows/ --node 1 --strict', 'check network.yaml', 'check flows/ --expect br0.expect');
  const setup = addSettings(command, ['plugin', 'openflow-version']);
  return command.action(async (files: string[], options: CheckOptions) => {
    try {
      await show(await check(await setup(), files, options), options.json);
    } catch (error) {
      if (options.json && error instanceof CommandError && error.exitCode === Exit.FAILED) {
        const all =
          error instanceof FilesRefused ? error.diagnostics : [{ severity: 'error', message: error.message } as const];
        const json = { valid: false, entry: [], diagnostic: all.map(diagnosticData) };
        await show({ json, lines: () => [] }, true);
      }
      throw error;
    }
  });
}
