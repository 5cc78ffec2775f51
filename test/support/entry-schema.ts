// Helpers that walk the shipped schema of flows, groups and meters, and compile an entry without a controller.

import { runNow } from '../../src/common/pausable.js';
import { entryChanges, nodeChanges } from '../../src/forwarding/state/changes.js';
import { compileEntry, type Entry } from '../../src/forwarding/state/entry.js';
import { readJson } from '../../src/yang/encoding/json-reader.js';
import { loadSchema } from '../../src/yang/load.js';
import { asParent, type DataNode, type Parent } from '../../src/yang/schema.js';

function nodesTo(...members: string[]): DataNode[] {
  let parent: Parent = loadSchema().root;
  return ['opendaylight-inventory:nodes', 'node', ...members].map((member) => {
    const node = parent.children.get(member) as DataNode;
    parent = asParent(node);
    return node;
  });
}

/** The schema nodes from the root to each kind of entry. */
export const ENTRY_NODES = { flow: nodesTo('table', 'flow'), group: nodesTo('group'), meter: nodesTo('meter') };

function pathsBelow(node: DataNode): DataNode[][] {
  return [...asParent(node).children.values()]
    .filter((child) => child.config)
    .flatMap((child) => [[child], ...pathsBelow(child).map((path) => [child, ...path])]);
}

/** Returns the path from an entry to each config node below it. */
export const placesBelow = (kind: string): DataNode[][] => pathsBelow(ENTRY_NODES[kind].at(-1));

const keyOf = (key: string) => (key === 'extension-key' ? 'openflowplugin-extension-nicira-match:nxm-nx-reg0-key' : 1);

/** Returns JSON with `content` at the end of a path. `beside` gives further members for each step. */
export function wrapped(path: DataNode[], content: object, beside = (_: DataNode): object => ({})): object {
  const [node, ...rest] = path;
  if (!node) return content;
  const members = { ...beside(node), ...wrapped(rest, content, beside) };
  return { [node.name]: node.kind === 'list' ? [{ [node.keys[0]]: keyOf(node.keys[0]), ...members }] : members };
}

export function compiled(kind: string, entry: object, schema = loadSchema()): Entry {
  const content =
    kind === 'flow'
      ? { table: [{ id: 0, flow: [{ id: 'f', ...entry }] }] }
      : { [kind]: [{ [`${kind}-id`]: 1, ...entry }] };
  const document = JSON.stringify({ 'opendaylight-inventory:nodes': { node: [{ id: 'openflow:1', ...content }] } });
  const [{ id, after }] = entryChanges(nodeChanges({}, runNow(readJson(schema, schema.root, [], document)))[0]);
  return compileEntry('openflow:1', id, after);
}
