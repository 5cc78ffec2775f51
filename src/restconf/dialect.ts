import type { Settings } from '../settings/settings.js';
import { type DataPath, formatPath, keyLeaves, parentAt, parsePath, percentDecode } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { findQualified } from '../yang/lookup.js';
import { qualifiedName, type Schema } from '../yang/schema.js';

/** The differences between RFC 8040, OpenDaylight's variant of it, and the drafts that OpenDaylight served earlier. */
export interface Dialect {
  readonly isLegacy: boolean;
  readonly statusOf: Readonly<Record<'replaced' | 'posted' | 'deleted' | 'merged' | 'absent', number>>;
  /** The top member of an error document in JSON. */
  readonly errorsMember: string;
  parsePath(schema: Schema, text: string): DataPath;
  formatPath(path: DataPath): string;
}

const RFC_8040: Dialect = {
  isLegacy: false,
  statusOf: { replaced: 204, posted: 201, deleted: 204, merged: 204, absent: 404 },
  errorsMember: 'ietf-restconf:errors',
  parsePath,
  formatPath,
};

const OPENDAYLIGHT: Dialect = {
  ...RFC_8040,
  statusOf: { ...RFC_8040.statusOf, merged: 200, absent: 409 },
  errorsMember: 'errors',
};

/** In a legacy path, keys are separate segments, as in `/module:top/list/key/leaf`. */
function parseLegacyPath(schema: Schema, text: string): DataPath {
  const segments = text.split('/').filter(Boolean);
  let path: DataPath = [];
  let standard = '';
  for (let segment = segments.shift(); segment !== undefined; segment = segments.shift()) {
    if (segment.includes('='))
      throw new DataError(
        'invalid-value',
        'under /restconf a key is a segment of its own, as in node/openflow:1',
        path,
      );
    const node = findQualified(schema, parentAt(schema, path), percentDecode(segment));
    const keys = segments.splice(0, keyLeaves(node).length).map((key) => key.replaceAll(',', '%2C'));
    standard += keys.length > 0 ? `/${segment}=${keys}` : `/${segment}`;
    path = parsePath(schema, standard);
  }
  return path;
}

function formatLegacyPath(path: DataPath): string {
  const steps = path.flatMap(({ node, keys = [] }, depth) => [
    qualifiedName(node, path[depth - 1]?.node.module),
    ...keys.map(String),
  ]);
  return steps.map((step) => `/${encodeURIComponent(step).replaceAll('%3A', ':')}`).join('');
}

export const LEGACY: Dialect = {
  isLegacy: true,
  statusOf: { replaced: 200, posted: 204, deleted: 200, merged: 200, absent: 404 },
  errorsMember: 'errors',
  parsePath: parseLegacyPath,
  formatPath: formatLegacyPath,
};

export function dialectOf(url: string, answers: Settings['restconf-answers']): Dialect {
  if (url.startsWith('/restconf/')) return LEGACY;
  return answers === 'opendaylight' ? OPENDAYLIGHT : RFC_8040;
}
