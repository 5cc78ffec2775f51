import { createHash, randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { DataObject } from '../yang/data/data.js';
import type { DataPath } from '../yang/data/path.js';
import { itemAt, valueAt } from '../yang/data/tree.js';
import { isPacked } from '../yang/schema.js';
import { HttpError } from './errors.js';
import type { Format } from './media.js';

const tagsIn = (header: string): string[] => header.split(',').map((tag) => tag.trim());

/**
 * Trees are immutable, so a node's identity serves as its version. Tags change at a restart, which at worst causes a
 * needless refusal.
 */
export class EntityTags {
  private readonly run: string = randomBytes(6).toString('hex');
  private readonly numbers: WeakMap<object, number> = new WeakMap();
  private count: number = 0;

  /** Returns undefined if config has no data at the path. A leaf has its parent's tag. */
  of(root: DataObject, path: DataPath, format: Format): string | undefined {
    const depth = path.findIndex(({ node, keys }) => keys && isPacked(node)) + 1;
    // A packed entry's tree is rebuilt on demand, so everything in it has the entry's tag.
    const entry = depth > 0 ? itemAt(root, path.slice(0, depth)) : undefined;
    const value = entry && (depth === path.length || valueAt(root, path) !== undefined) ? entry : valueAt(root, path);
    if (value === undefined) return undefined;
    if (typeof value !== 'object') return this.of(root, path.slice(0, -1), format);
    return `"${this.run}-${path.length > 0 ? this.numberOf(value) : this.versionOfRoot(root)}-${format}"`;
  }

  private numberOf(value: object): number {
    if (!this.numbers.has(value)) this.numbers.set(value, ++this.count);
    return this.numbers.get(value) as number;
  }

  /** The ledger is excluded, because the controller's own records must not change the root's tag. */
  private versionOfRoot(root: DataObject): string {
    const members = Object.entries(root).filter(([member]) => !member.startsWith('flowkeeper-ledger:'));
    const versions = members.map(
      ([member, value]) => `${member}=${typeof value === 'object' ? this.numberOf(value) : value}`,
    );
    return createHash('sha256').update(versions.sort().join('\0')).digest('hex').slice(0, 16);
  }

  /** Whether a header names the node's current version, in either encoding. */
  matches(header: string, root: DataObject, path: DataPath): boolean {
    const current = [this.of(root, path, 'json'), this.of(root, path, 'xml')];
    return current[0] !== undefined && tagsIn(header).some((tag) => tag === '*' || current.includes(tag));
  }

  checkPreconditions(
    { 'if-match': ifMatch, 'if-none-match': ifNoneMatch }: IncomingHttpHeaders,
    root: DataObject,
    path: DataPath,
  ): void {
    if (ifMatch !== undefined && !this.matches(ifMatch, root, path)) {
      throw new HttpError(412, 'operation-failed', 'If-Match does not name the present version; read it again');
    }
    if (ifNoneMatch !== undefined && this.matches(ifNoneMatch, root, path)) {
      throw new HttpError(412, 'operation-failed', 'If-None-Match names the present version');
    }
  }
}
