import { Command } from 'commander';
import { Broker } from '../broker/broker.js';
import { Hub } from '../broker/hub.js';
import { systemClock } from '../common/clock.js';
import { compileEntry, entryChanges, type NodeChange, nodeChanges, nodePath } from '../forwarding/entry.js';
import { fateReader } from '../forwarding/fate.js';
import { Intent } from '../forwarding/intent.js';
import { assumedStandpoint, fateData } from '../forwarding/preview.js';
import { formatRule } from '../forwarding/rule.js';
import { entryLabel } from '../model/summaries.js';
import { loadPlugin } from '../plugins/load.js';
import { schemaOfPlugins } from '../plugins/plugin.js';
import type { DataObject } from '../yang/data.js';
import type { Schema } from '../yang/schema.js';
import { type DocumentOptions, inFile, nodeOption, readDocument } from './document.js';
import { Exit } from './exit.js';
import { withExamples } from './help.js';
import { type Report, show } from './output.js';
import { addSettings, type Setup } from './settings.js';

interface Verdict {
  readonly node: string;
  readonly path: string;
  readonly rules: readonly string[];
  /** No switch could take it. */
  readonly error?: string;
  /** It would wait, or be shadowed, if the file were all of config. */
  readonly warning?: string;
}

function verdictsOf(schema: Schema, node: NodeChange): Verdict[] {
  const intent = new Intent();
  for (const { id, after } of entryChanges(node)) intent.set(id, compileEntry(node.nodeId, id, after as DataObject));
  const fateOf = fateReader(assumedStandpoint(intent));
  const above = nodePath(schema, node.nodeId);
  return [...intent.entries.values()].map((entry) => {
    const fate = fateOf(entry);
    return {
      node: node.nodeId,
      path: String(fateData(above, fate).path),
      rules: entry.rules.map(formatRule),
      [fate.state === 'failed' ? 'error' : 'warning']: fate.reason,
    };
  });
}

async function check({ settings, log }: Setup, file: string, options: DocumentOptions): Promise<Report> {
  const schema = schemaOfPlugins(await Promise.all(settings.plugin.map(loadPlugin)));
  const { edits, contents } = await readDocument(schema, file, options);
  const hub = new Hub(schema, { clock: systemClock, log, timeoutMs: settings['plugin-timeout'] });
  const { before, after } = await new Broker(hub, 'check', 'controller').config
    .rehearse((draft) => draft.apply(edits))
    .catch((error) => Promise.reject(inFile(file, error)));
  const entry = nodeChanges(before, after).flatMap((node) => verdictsOf(schema, node));
  const valid = entry.every(({ error }) => error === undefined);
  const remarks = entry.flatMap(({ node, path, error, warning }) =>
    (error ?? warning) ? `${error ? 'error' : 'warning'}: ${node} ${entryLabel(path)}: ${error ?? warning}` : [],
  );
  return {
    json: { valid, entry },
    lines: () => [...remarks, `${file} is ${valid ? 'valid' : 'not valid'}: ${contents}.`],
    exitCode: valid ? Exit.OK : Exit.FAILED,
  };
}

export function checkCommand(): Command {
  const command = new Command('check')
    .description('check a file as if it were all of config, without a controller')
    .argument('<FILE>', 'JSON, XML or YAML; - is standard input')
    .addOption(nodeOption())
    .option('--json', 'print JSON, with each rule as ovs-ofctl would show it');
  const setup = addSettings(withExamples(command, 'check network.yaml', 'check flows.json --node 1'), ['plugin']);
  return command.action(async (file: string, options: DocumentOptions & { json?: boolean }) =>
    show(await check(await setup(), file, options), options.json),
  );
}
