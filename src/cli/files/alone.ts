import { Broker } from '../../broker/api/broker.js';
import { BrokerCore } from '../../broker/core.js';
import { systemClock } from '../../common/clock.js';
import type { Network } from '../../fleet/network.js';
import { targetOf } from '../../forwarding/mapping/compile/target.js';
import type { NodeChange } from '../../forwarding/state/changes.js';
import { nodeChanges } from '../../forwarding/state/changes.js';
import type { Entry } from '../../forwarding/state/entry.js';
import { compiledEntries } from '../../forwarding/state/entry-compiler.js';
import { versionNamed } from '../../openflow/constants.js';
import { loadPlugin } from '../../plugins/load.js';
import { schemaOfPlugins } from '../../plugins/plugin.js';
import { TraceEngine } from '../../trace/engine/engine.js';
import type { NetworkPipelines } from '../../trace/network/ports.js';
import { switchesOfNetwork, withDeclaredPorts } from '../../trace/network/ports.js';
import { assumedPipeline } from '../../trace/pipeline.js';
import type { Schema } from '../../yang/schema.js';
import { Progress } from '../support/progress.js';
import type { Setup } from '../support/settings.js';
import { FilesRefused } from './diagnostics.js';
import type { Document, DocumentOptions } from './document.js';
import { hasError, inFile, readDocuments } from './document.js';
import { errorsOf, type ResolvedDocument, resolveDocument } from './resolve.js';

// Files that are treated as the complete config, without a controller.

export interface FilesAlone {
  readonly schema: Schema;
  readonly document: Document;
  readonly resolved: ResolvedDocument;
  readonly nodes: readonly NodeChange[];
  readonly network: Network;
  /** The OpenFlow wire version that the switches are assumed to speak. */
  readonly version: number;
}

/** The node id for lines whose switch does not matter. */
export const ANY_SWITCH = 'openflow:1';

export async function readAlone(
  { settings, log }: Setup,
  files: readonly string[],
  options: DocumentOptions,
): Promise<FilesAlone> {
  const version = versionNamed(settings['openflow-version']);
  const schema = schemaOfPlugins(await Promise.all(settings.plugin.map(loadPlugin)));
  const reading = async (): Promise<[Document, ResolvedDocument]> => {
    const document = await readDocuments(async () => schema, files, options);
    return [
      document,
      await resolveDocument(schema, document, async (nodeId) => ({ nodeId, node: undefined, version })),
    ];
  };
  const [document, resolved] = await new Progress(systemClock, process.stderr).during('reading', reading());
  if (hasError(resolved.diagnostics)) throw new FilesRefused(await errorsOf(resolved), 'error');
  const core = new BrokerCore(schema, { clock: systemClock, log, timeoutMs: settings['plugin-timeout'] });
  const { before, after } = await new Broker(core, 'check', 'controller').config
    .rehearse((draft) => draft.apply(resolved.edits))
    .catch((error) => Promise.reject(inFile(files.join(', '), error)));
  return { schema, document, resolved, nodes: nodeChanges(before, after), network: document.network, version };
}

export function entriesOf(node: NodeChange, version: number): Entry[] {
  return [...compiledEntries(node.nodeId, node.after, targetOf(node.after, version))];
}

/**
 * Builds a pipeline for each switch with rules in the files. Without `nodeIds`, the network's other switches get empty
 * pipelines.
 */
export function pipelinesOfFiles(
  { nodes, network, version }: FilesAlone,
  nodeIds?: readonly string[],
): NetworkPipelines {
  const links = { network, discovered: [] };
  const pipelines = new Map(
    nodeIds ? [] : switchesOfNetwork(links).map((id) => [id, assumedPipeline(id, [], version)]),
  );
  for (const node of nodes.filter(({ nodeId }) => nodeIds?.includes(nodeId) ?? true))
    pipelines.set(node.nodeId, assumedPipeline(node.nodeId, entriesOf(node, version), version));
  return withDeclaredPorts({ ...links, pipelines });
}

/** Runs a job with a trace engine, whose private switches are stopped afterwards. */
export async function withEngine<T>(job: (engine: TraceEngine) => Promise<T>): Promise<T> {
  const engine = new TraceEngine(systemClock);
  try {
    return await job(engine);
  } finally {
    await engine.close();
  }
}
