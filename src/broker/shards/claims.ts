import { type Cleanup, CleanupStack } from '../../common/cleanup.js';
import { type DataObject, sameData } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { PathMap, startsWith } from '../../yang/data/path-map.js';
import { valueAt } from '../../yang/data/tree.js';
import type { Edit } from '../commit/edit.js';
import { ClaimError } from '../errors.js';

/** A producer, as far as its rights go. */
export interface Claimant {
  readonly name: string;
  readonly subtrees: readonly DataPath[];
  readonly parent: Claimant | undefined;
}

interface Claim {
  readonly owner: Claimant;
  readonly path: DataPath;
  /** It does not bind what was submitted before this ticket. */
  readonly since: number;
}

function actsFor(writer: Claimant | undefined, owner: Claimant): boolean {
  return writer !== undefined && (writer === owner || actsFor(writer.parent, owner));
}

function checkWithin(claimant: Claimant | undefined, path: DataPath): void {
  if (claimant && !claimant.subtrees.some((subtree) => startsWith(path, subtree)))
    throw new ClaimError("this is outside the producer's subtrees", path);
}

const taken = ({ owner, path }: Claim): ClaimError =>
  new ClaimError(`a producer of ${owner.name} has claimed this`, path);

/** Which subtrees belong to which producers. */
export class Claims {
  private readonly byPath: PathMap<Claim> = new PathMap();
  private tickets: number = 0;

  /** A submission's place in time. */
  ticket(): number {
    return ++this.tickets;
  }

  /** Returns what gives the subtrees up again. */
  add(owner: Claimant): Cleanup {
    for (const path of owner.subtrees) this.checkFree(owner.parent, path);
    const since = this.ticket();
    const held = new CleanupStack();
    for (const path of owner.subtrees) held.add(this.byPath.add(path, { owner, path, since }));
    return () => void held.close();
  }

  /** Throws unless all of the subtree is at the claimant's disposal. */
  checkFree(claimant: Claimant | undefined, path: DataPath): void {
    checkWithin(claimant, path);
    const rival = this.byPath.overlapping(path).find(({ owner }) => !actsFor(claimant, owner));
    if (rival) throw taken(rival);
  }

  checkEdits(
    writer: Claimant | undefined,
    ticket: number,
    edits: readonly Edit[],
    before: DataObject,
    after: DataObject,
  ): void {
    for (const { path } of writer ? edits : []) checkWithin(writer, path);
    this.checkRivals(writer, ticket, edits, before, after);
  }

  /** An edit above another's subtree is allowed if it leaves that subtree as it is. */
  checkRivals(
    writer: Claimant | undefined,
    ticket: number,
    edits: readonly Edit[],
    before: DataObject,
    after: DataObject,
  ): void {
    if (this.byPath.isEmpty) return;
    const binds = ({ owner, since }: Claim): boolean => since < ticket && !actsFor(writer, owner);
    const isAltered = ({ path }: Claim): boolean => !sameData(valueAt(before, path), valueAt(after, path));
    for (const { path } of edits) {
      // Setting one case of a choice removes its siblings.
      const inCase = path.findIndex(({ node }) => node.cases.length > 0);
      const reach = inCase < 0 ? path : path.slice(0, inCase);
      const rival =
        this.byPath.along(path).find(binds) ??
        this.byPath.below(reach).find((claim) => binds(claim) && isAltered(claim));
      if (rival) throw taken(rival);
    }
  }
}
