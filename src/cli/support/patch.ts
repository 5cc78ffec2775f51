// Sends edits to a running controller.

import { type Edit, EntryEdit } from '../../broker/commit/edit.js';
import { NODES } from '../../model/node-id.js';
import type { Restconf } from '../../model/restconf.js';
import { formatKey, formatPath, type PathStep } from '../../yang/data/path.js';
import { documentOf } from '../../yang/data/tree.js';
import { writeJson } from '../../yang/encoding/json-writer.js';
import { only } from '../../yang/schema.js';

export interface SwitchText {
  readonly lines: { readonly nodeId: string; readonly text: string };
  /** Whether all other entries are removed from the switch's config. */
  readonly prunes: boolean;
}

/** One transaction. The lines are applied after the edits. */
export interface Patch {
  readonly edits: readonly Edit[];
  readonly switches?: readonly SwitchText[];
  /** The lines of all `switches` as one text with directives. If present, it is sent instead of them. */
  readonly shared?: { readonly lines: { readonly text: string }; readonly prunes: boolean };
}

function editJson(edit: Edit): string {
  const step = edit.path.at(-1) as PathStep;
  const data = edit instanceof EntryEdit ? edit.item : 'value' in edit ? edit.value : undefined;
  const value = data === undefined ? '' : `,"value":${writeJson(only(step.node), documentOf(step, data))}`;
  return `"operation":"${edit.operation}","target":${JSON.stringify(formatPath(edit.path))}${value}`;
}

function linesJson({ lines: { nodeId, text }, prunes }: SwitchText): string {
  const [operation, target] = [prunes ? 'replace' : 'merge', `/${NODES}/node=${formatKey(nodeId)}`];
  return JSON.stringify({ operation, target, value: { 'flowkeeper:lines': { text } } }).slice(1, -1);
}

function sharedJson({ lines: { text }, prunes }: NonNullable<Patch['shared']>): string {
  const value = { 'flowkeeper:lines': { text, prune: prunes } };
  return JSON.stringify({ operation: 'merge', target: `/${NODES}`, value }).slice(1, -1);
}

export function submit<T extends object>(
  restconf: Restconf,
  { edits, switches = [], shared }: Patch,
  query: Readonly<Record<string, string>>,
): Promise<T> {
  const items = [...edits.map(editJson), ...(shared ? [sharedJson(shared)] : switches.map(linesJson))].map(
    (members, index) => `{"edit-id":"${index}",${members}}`,
  );
  const text = `{"ietf-yang-patch:yang-patch":{"patch-id":"apply","edit":[${items.join(',')}]}}`;
  const body = { type: 'application/yang-patch+json', text };
  return restconf.content({ method: 'PATCH', path: `/rests/data?${new URLSearchParams(query)}`, body });
}
