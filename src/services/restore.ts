import type { Edit } from '../broker/commit/edit.js';
import { CREATORS } from '../model/creator-tags.js';
import type { RestoreInstances } from '../upgrade/rollback.js';
import { parsePath } from '../yang/data/path.js';
import { valueAt } from '../yang/data/tree.js';
import type { Schema } from '../yang/schema.js';
import { Catalogue } from './catalogue.js';
import { madeEdit, Tags } from './tags.js';

/**
 * Restores an instance when the last of its switches is rolled back, so that it always describes the entries it has
 * made.
 */
export function instanceRestorer(schema: Schema): RestoreInstances {
  const catalogue = new Catalogue(schema);
  const top = parsePath(schema, CREATORS);
  return (past, now, nodeId, isBack) => {
    const [was, is] = [new Tags(past), new Tags(now)];
    const instances = new Map([past, now].flatMap((root) => catalogue.named(root, [])).map((each) => [each.tag, each]));
    return [...instances.values()].flatMap(({ tag, path }): Edit[] => {
      const nodeIds = [...was.madeBy(tag), ...is.madeBy(tag)].map((entry) => entry.nodeId);
      if (!nodeIds.includes(nodeId) || !nodeIds.every(isBack)) return [];
      const value = valueAt(past, path);
      return [
        value === undefined ? { operation: 'remove', path } : { operation: 'replace', path, value },
        madeEdit(top, tag, was.madeBy(tag)),
      ];
    });
  };
}
