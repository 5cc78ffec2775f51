// Reads what a running controller knows about a switch.

import { CompileContext } from '../../forwarding/mapping/compile/context.js';
import { parsePort } from '../../forwarding/mapping/compile/port.js';
import { SwitchPorts } from '../../forwarding/mapping/compile/switch-ports.js';
import { targetOf } from '../../forwarding/mapping/compile/target.js';
import { DesiredRules } from '../../forwarding/state/desired.js';
import type { SwitchFacts } from '../../forwarding/state/entry.js';
import { compiledEntries } from '../../forwarding/state/entry-compiler.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import { itemsIn, type ModelData } from '../../model/data.js';
import type { Overview, Restconf } from '../../model/restconf.js';
import { versionNamed } from '../../openflow/constants.js';
import { descend } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { dataAt } from './config.js';

export interface PresentSwitch extends SwitchFacts {
  readonly nodeId: string;
  /** The switch's current config. */
  readonly node: ModelData | undefined;
}

/** Returns no ports for a disconnected switch. */
export async function connectorsOf(restconf: Restconf, schema: Schema, nodeId: string): Promise<ModelData[]> {
  const path = descend(nodePath(schema, nodeId), 'node-connector');
  return itemsIn(await dataAt(restconf, schema, path, 'nonconfig'), 'node-connector');
}

export async function portsOn(restconf: Restconf, schema: Schema, nodeId: string): Promise<SwitchPorts | undefined> {
  const ports = (await connectorsOf(restconf, schema, nodeId)).map((each) => ({
    port: parsePort(String(each['port-number']), new CompileContext()),
    name: String(each.name),
  }));
  return ports.length > 0 ? new SwitchPorts(ports) : undefined;
}

export async function presentOn(
  restconf: Restconf,
  schema: Schema,
  nodeId: string,
  known?: Overview,
): Promise<PresentSwitch> {
  const [config, overview, ports] = await Promise.all([
    dataAt(restconf, schema, nodePath(schema, nodeId)),
    known ?? restconf.overview(),
    portsOn(restconf, schema, nodeId),
  ]);
  const version = overview.node?.find(({ id }) => id === nodeId)?.['openflow-version'] ?? '1.3';
  return { nodeId, node: itemsIn(config, 'node')[0], version: versionNamed(version), ports };
}

export function desiredOf({ nodeId, node, ports, version }: PresentSwitch): DesiredRules {
  const desired = new DesiredRules();
  for (const entry of compiledEntries(nodeId, node, targetOf(node, version), ports)) desired.set(entry.id, entry);
  return desired;
}
