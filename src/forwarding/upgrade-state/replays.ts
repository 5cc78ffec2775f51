// The ledger's records of applications that replay their config in an upgrade: which are awaited, and which have
// reported. A report holds for a switch until it leaves its window. When the upgrade ends, only the registrations
// remain.

import type { Edit } from '../../broker/commit/edit.js';
import { itemsIn, listIn, listOf, type ModelData, objectIn } from '../../model/data.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';

const APPLICATIONS = 'flowkeeper-ledger:applications';

export const applicationsIn = (root: ModelData): ModelData[] => itemsIn(objectIn(root, APPLICATIONS), 'application');

export const applicationNamed = (root: ModelData, name: string): ModelData | undefined =>
  listIn(objectIn(root, APPLICATIONS), 'application')?.get(name);

export const applicationPath = (schema: Schema, name: string): DataPath =>
  descend(parsePath(schema, APPLICATIONS), 'application', name);

const hasReplayed = (application: ModelData | undefined, nodeId: string): boolean =>
  (listIn(application, 'switch')?.get(nodeId)?.replayed ?? application?.all) === true;

/** Returns the applications that the present upgrade awaits, plus those in `always`, which every upgrade awaits. */
export function awaitedIn(root: ModelData, always: readonly string[]): string[] {
  const asked = applicationsIn(root).flatMap(({ name, awaited }) => (awaited ? String(name) : []));
  return [...new Set([...always, ...asked])].sort();
}

export function missingReplays(root: ModelData, nodeId: string, always: readonly string[]): string[] {
  return awaitedIn(root, always).filter((name) => !hasReplayed(applicationNamed(root, name), nodeId));
}

/** Replaces all applications. An empty container is removed, so that release 0.2.0 can read the store again. */
export function withApplications(schema: Schema, applications: readonly ModelData[]): Edit {
  const [path, application] = [parsePath(schema, APPLICATIONS), listOf('name', applications)];
  return application ? { operation: 'replace', path, value: { application } } : { operation: 'remove', path };
}

export function awaitEdits(schema: Schema, names: readonly string[]): Edit[] {
  return names.map((name) => ({
    operation: 'merge',
    path: applicationPath(schema, name),
    value: { name, awaited: true },
  }));
}

export function replayEdits(schema: Schema, name: string, nodeIds: readonly string[], replayed: boolean): Edit[] {
  const path = applicationPath(schema, name);
  return nodeIds.map((id) => ({ operation: 'replace', path: descend(path, 'switch', id), value: { id, replayed } }));
}

/** Clears the reports for a switch that leaves its window, because its next window needs new ones. */
export function editsForLeavingWindow(schema: Schema, root: ModelData, nodeId: string): Edit[] {
  return applicationsIn(root).flatMap((each) =>
    hasReplayed(each, nodeId) ? replayEdits(schema, String(each.name), [nodeId], false) : [],
  );
}

export const hasReplayState = (root: ModelData): boolean =>
  applicationsIn(root).some(({ awaited, reported }) => awaited || reported);

export function editsForUpgradeEnd(schema: Schema, root: ModelData): Edit[] {
  const registered = applicationsIn(root).flatMap(({ name, registered }) => (registered ? { name, registered } : []));
  return [withApplications(schema, registered)];
}
