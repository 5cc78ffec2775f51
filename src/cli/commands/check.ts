import { Command } from 'commander';
import { Broker } from '../../broker/api/broker.js';
import { BrokerCore } from '../../broker/core.js';
import { systemClock } from '../../common/clock.js';
import { groupBy } from '../../common/collections.js';
import { targetOf } from '../../forwarding/mapping/compile/target.js';
import { entryStatusReader } from '../../forwarding/plan/entry-status.js';
import { lint } from '../../forwarding/plan/lint.js';
import { assumedStatusInput } from '../../forwarding/plan/preview.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import { entryChanges, type NodeChange, nodeChanges } from '../../forwarding/state/changes.js';
import { DesiredRules } from '../../forwarding/state/desired.js';
import { compileEntry, entryFor, withPortNames } from '../../forwarding/state/entry.js';
import { type EntryId, entryName, entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { counted } from '../../model/summaries.js';
import { OPENFLOW_1_5, versionNamed } from '../../openflow/constants.js';
import { loadPlugin } from '../../plugins/load.js';
import { schemaOfPlugins } from '../../plugins/plugin.js';
import type { DataObject } from '../../yang/data/data.js';
import { formatPath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import {
  type Diagnostic,
  describePosition,
  diagnosticData,
  diagnosticLines,
  FilesRefused,
} from '../files/diagnostics.js';
import { type DocumentOptions, FILE_KINDS, inFile, nodeOption, readDocuments } from '../files/document.js';
import type { EntryPositions } from '../files/positions.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, show } from '../support/output.js';
import { Progress } from '../support/progress.js';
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
  const target = targetOf(node.after, version);
  // Which version a switch speaks is known only once it has connected.
  const versionWarnings = new Map<EntryId, string>();
  for (const { id, after } of entryChanges(node)) {
    const entry = compileEntry(nodeId, id, after as DataObject, target);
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
    // Warnings that differ only in their numbers and names are of one kind.
    for (const text of warnings) remarks.push(warningOn(id, text, text.replace(/"[^"]*"|\d+/g, '')));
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

async function check({ settings, log }: Setup, files: readonly string[], options: CheckOptions): Promise<Report> {
  const { strict = false } = options;
  const names = files.join(', ');
  const version = versionNamed(settings['openflow-version']);
  const schema = schemaOfPlugins(await Promise.all(settings.plugin.map(loadPlugin)));
  const reading = readDocuments(schema, files, options, async (nodeId) => ({ nodeId, node: undefined, version }));
  const { edits, contents, positions, warnings } = await new Progress(systemClock, process.stderr).during(
    'reading',
    reading,
  );
  const core = new BrokerCore(schema, { clock: systemClock, log, timeoutMs: settings['plugin-timeout'] });
  const { before, after } = await new Broker(core, 'check', 'controller').config
    .rehearse((draft) => draft.apply(edits))
    .catch((error) => Promise.reject(inFile(names, error)));
  const nodes = nodeChanges(before, after).map((node) => checkNode(schema, positions, node, version));
  const remarks = [...warnings, ...nodes.flatMap((node) => node.remarks)];
  const valid = remarks.every(({ severity }) => severity !== 'error');
  const isRefused = valid && strict && remarks.length > 0;
  const verdict = isRefused ? `valid, but with ${counted(remarks.length, 'warning')}` : valid ? 'valid' : 'not valid';
  return {
    json: { valid, entry: nodes.flatMap(({ results }) => results), diagnostic: remarks.map(diagnosticData) },
    lines: () => [
      ...remarkLines(remarks, strict),
      `${names} ${files.length > 1 ? 'are' : 'is'} ${verdict}: ${contents}.`,
    ],
    exitCode: valid && !isRefused ? Exit.OK : Exit.FAILED,
  };
}

export function checkCommand(): Command {
  const command = new Command('check')
    .description('check files as if they were all of config, without a controller')
    .argument('<FILE...>', FILE_KINDS)
    .addOption(nodeOption())
    .option('--strict', 'fail if there is a warning')
    .option('--json', 'print JSON, with each rule as ovs-ofctl would show it');
  withExamples(command, 'check flows/ --node 1 --strict', 'check network.yaml');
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
