import { Command } from 'commander';
import { Broker } from '../../broker/api/broker.js';
import { BrokerCore } from '../../broker/core.js';
import { systemClock } from '../../common/clock.js';
import { targetOf } from '../../forwarding/mapping/compile/target.js';
import { entryStatusReader } from '../../forwarding/plan/entry-status.js';
import { assumedStatusInput, entryStatusData } from '../../forwarding/plan/preview.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import { entryChanges, type NodeChange, nodeChanges } from '../../forwarding/state/changes.js';
import { DesiredRules } from '../../forwarding/state/desired.js';
import { compileEntry, entryIn } from '../../forwarding/state/entry.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import { entryLabel } from '../../model/summaries.js';
import { OPENFLOW_1_5, versionNamed } from '../../openflow/constants.js';
import { loadPlugin } from '../../plugins/load.js';
import { schemaOfPlugins } from '../../plugins/plugin.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Schema } from '../../yang/schema.js';
import { type DocumentOptions, FILE_KINDS, inFile, nodeOption, readDocuments } from '../files/document.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, show } from '../support/output.js';
import { addSettings, type Setup } from '../support/settings.js';

interface EntryResult {
  readonly node: string;
  readonly path: string;
  readonly rules: readonly string[];
  /** No switch could take it. */
  readonly error?: string;
  /** It would wait, or be shadowed, if the files were all of config. Or it needs a newer version than the one given. */
  readonly warning?: string;
}

function resultsOf(schema: Schema, node: NodeChange, version: number): EntryResult[] {
  const desired = new DesiredRules();
  const target = targetOf(node.after, version);
  // Which version a switch speaks is known only once it has connected.
  const versionWarnings = new Map<string, string>();
  for (const { id, after } of entryChanges(node)) {
    const entry = compileEntry(node.nodeId, id, after as DataObject, target);
    const newer = entry.problem && entry.rules.length > 0 ? entryIn(node.nodeId, entry, OPENFLOW_1_5) : undefined;
    if (newer) versionWarnings.set(id, String(entry.problem?.reason));
    desired.set(id, newer ?? entry);
  }
  const statusOf = entryStatusReader(assumedStatusInput(desired));
  const above = nodePath(schema, node.nodeId);
  return [...desired.entries.values()].map((entry) => {
    const status = statusOf(entry);
    return {
      node: node.nodeId,
      path: String(entryStatusData(above, status).path),
      rules: entry.rules.map(formatRule),
      [status.state === 'failed' ? 'error' : 'warning']: status.reason ?? versionWarnings.get(entry.id),
    };
  });
}

async function check({ settings, log }: Setup, files: readonly string[], options: DocumentOptions): Promise<Report> {
  const names = files.join(', ');
  const version = versionNamed(settings['openflow-version']);
  const schema = schemaOfPlugins(await Promise.all(settings.plugin.map(loadPlugin)));
  const { edits, contents } = await readDocuments(schema, files, options, async (nodeId) => ({
    nodeId,
    node: undefined,
    version,
  }));
  const core = new BrokerCore(schema, { clock: systemClock, log, timeoutMs: settings['plugin-timeout'] });
  const { before, after } = await new Broker(core, 'check', 'controller').config
    .rehearse((draft) => draft.apply(edits))
    .catch((error) => Promise.reject(inFile(names, error)));
  const entry = nodeChanges(before, after).flatMap((node) => resultsOf(schema, node, version));
  const valid = entry.every(({ error }) => error === undefined);
  const remarks = entry.flatMap(({ node, path, error, warning }) =>
    (error ?? warning) ? `${error ? 'error' : 'warning'}: ${node} ${entryLabel(path)}: ${error ?? warning}` : [],
  );
  return {
    json: { valid, entry },
    lines: () => [
      ...remarks,
      `${names} ${files.length > 1 ? 'are' : 'is'} ${valid ? 'valid' : 'not valid'}: ${contents}.`,
    ],
    exitCode: valid ? Exit.OK : Exit.FAILED,
  };
}

export function checkCommand(): Command {
  const command = new Command('check')
    .description('check files as if they were all of config, without a controller')
    .argument('<FILE...>', FILE_KINDS)
    .addOption(nodeOption())
    .option('--json', 'print JSON, with each rule as ovs-ofctl would show it');
  withExamples(command, 'check network.yaml', 'check br0.groups br0.flows --node 1');
  const setup = addSettings(command, ['plugin', 'openflow-version']);
  return command.action(async (files: string[], options: DocumentOptions & { json?: boolean }) =>
    show(await check(await setup(), files, options), options.json),
  );
}
