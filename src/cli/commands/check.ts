import { Command } from 'commander';
import { groupBy } from '../../common/collections.js';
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
import { assumedPipeline } from '../../trace/pipeline.js';
import { checkExpectations } from '../../trace/requests.js';
import { formatPath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import type { FilesAlone } from '../files/alone.js';
import { ANY_SWITCH, entriesOf, readAlone, withEngine } from '../files/alone.js';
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
import { expectOption, problemIn, readExpectationFile } from '../files/expectations.js';
import type { EntryPositions } from '../files/positions.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { caveatLines, type Report, show } from '../support/output.js';
import { addSettings, type Setup } from '../support/settings.js';

interface EntryResult {
  readonly node: string;
  readonly path: string;
  readonly rules: readonly string[];
  /** No switch could take it. */
  readonly error?: string;
  /** It would wait, or be shadowed, if the files were all of config. Or it needs a newer version, or is likely a mistake. */
  readonly warning?: string;
}

interface CheckOptions extends DocumentOptions {
  readonly strict?: boolean;
  readonly json?: boolean;
  readonly expect?: string;
}

/** `kind` is for showing only a few of each. */
type Remark = Diagnostic & { readonly kind?: string };

const SHOWN_OF_A_KIND = 5;

function checkNode(
  schema: Schema,
  positions: EntryPositions,
  node: NodeChange,
  version: number,
): { results: EntryResult[]; remarks: Remark[] } {
  const { nodeId } = node;
  const desired = new DesiredRules();
  // Which version a switch speaks is known only once it has connected.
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
      rules: entry.rules.map((rule) => withPortNames(entry, formatRule(rule))),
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

/** Every error, and a few warnings of each kind unless they are to fail the check. */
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

interface ExpectationReport {
  readonly count: number;
  readonly failures: readonly Diagnostic[];
  readonly caveats: readonly string[];
}

async function checkFates(
  { nodes, version }: FilesAlone,
  { file, named }: ExpectationFile,
): Promise<ExpectationReport> {
  const absent = [...named.keys()].find((id) => !nodes.some(({ nodeId }) => nodeId === id));
  if (absent || nodes.length === 0)
    throw new CommandError(`${file.name} has lines for ${absent ?? 'a switch'}, and the files have no rules for it`);
  return withEngine(async (engine) => {
    const report = { count: 0, failures: [] as Diagnostic[], caveats: [] as string[] };
    for (const node of nodes) {
      const pipeline = assumedPipeline(node.nodeId, entriesOf(node, version), version);
      const { expectations, invalid, unmet, caveats } = await checkExpectations(
        engine,
        pipeline,
        node.nodeId,
        file.text,
      );
      const lead = nodes.length > 1 ? `on ${node.nodeId}: ` : '';
      report.count += expectations.length + invalid.length;
      for (const each of [...invalid, ...unmet])
        report.failures.push(problemIn(file, { ...each, reason: lead + each.reason }));
      report.caveats = [...new Set([...report.caveats, ...caveats])];
    }
    return report;
  });
}

function expectationLines({ count, failures, caveats }: ExpectationReport): string[] {
  const all = counted(count, 'expectation');
  return [...caveatLines(caveats), failures.length > 0 ? `${failures.length} of ${all} failed.` : `${all} passed.`];
}

async function check(setup: Setup, files: readonly string[], options: CheckOptions): Promise<Report> {
  const { strict = false } = options;
  const expected = options.expect === undefined ? undefined : await readExpectationFile(options.expect);
  const defaultNodes = expected && (expected.named.size === 1 ? [...expected.named.keys()] : [ANY_SWITCH]);
  const alone = await readAlone(setup, files, { ...options, defaultNodes });
  const { positions } = alone.document;
  const nodes = alone.nodes.map((node) => checkNode(alone.schema, positions, node, alone.version));
  const remarks = withoutRepeats([
    ...alone.resolved.diagnostics,
    ...nodes.flatMap((node) => node.remarks),
    ...(expected?.warnings ?? []),
  ]);
  const valid = remarks.every(({ severity }) => severity !== 'error');
  const fates = valid && expected ? await checkFates(alone, expected) : undefined;
  const failures = fates?.failures ?? [];
  const isRefused = valid && strict && remarks.some(failsStrict);
  const verdict = isRefused ? `valid, but with ${counted(remarks.length, 'warning')}` : valid ? 'valid' : 'not valid';
  return {
    json: {
      valid,
      entry: nodes.flatMap(({ results }) => results),
      diagnostic: [...remarks, ...failures].map(diagnosticData),
      expectations: fates && { passed: fates.count - failures.length, failed: failures.length, caveat: fates.caveats },
    },
    lines: () => [
      ...remarkLines([...remarks, ...failures], strict),
      `${files.join(', ')} ${files.length > 1 ? 'are' : 'is'} ${verdict}: ${contentsOf(alone.document)}.`,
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
    .addOption(expectOption('fail unless packets meet these fates'))
    .option('--json', 'print JSON, with each rule as ovs-ofctl would show it');
  withExamples(command, 'check flows/ --node 1 --strict', 'check network.yaml', 'check flows/ --expect br0.expect');
  const setup = addSettings(command, ['plugin', 'openflow-version']);
  return command.action(async (files: string[], options: CheckOptions) => {
    try {
      await show(await check(await setup(), files, options), options.json);
    } catch (error) {
      if (options.json && error instanceof FilesRefused) {
        const json = { valid: false, entry: [], diagnostic: error.diagnostics.map(diagnosticData) };
        await show({ json, lines: () => [] }, true);
      }
      throw error;
    }
  });
}
