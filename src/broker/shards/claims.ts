import { type Cleanup, CleanupStack } from '../../common/cleanup.js';
import { type DataObject, sameData } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { PathMap, startsWith } from '../../yang/data/path-map.js';
import { valueAt } from '../../yang/data/tree.js';
import type { Edit } from '../commit/edit.js';
import { ClaimError } from '../errors.js';

/** The identity and the claimed subtrees of a producer. */
export interface Claimant {
  readonly name: string;
  readonly subtrees: readonly DataPath[];
  readonly parent: Claimant | undefined;
}

interface Claim {
  readonly owner: Claimant;
  readonly path: DataPath;
  /** The claim does not apply to commits that were submitted before this ticket. */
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
  new ClaimError(`a producer of ${owner.name} has claimed this data, and only that producer can write it`, path);

/**
 * Which subtrees of one store belong to which producers. Claims overlap only where a child has taken part of its
 * parent's, and the child's claim then excludes the parent too.
 */
export class Claims {
  private readonly byPath: PathMap<Claim> = new PathMap();
  private tickets: number = 0;

  /** Returns the next number of a sequence that orders submissions and claims. */
  ticket(): number {
    return ++this.tickets;
  }

  /** Claims a producer's subtrees, and returns the function that releases them. */
  add(owner: Claimant): Cleanup {
    for (const path of owner.subtrees) this.checkFree(owner.parent, path);
    const since = this.ticket();
    const held = new CleanupStack();
    for (const path of owner.subtrees) held.add(this.byPath.add(path, { owner, path, since }));
    return () => void held.close();
  }

  /** Throws unless the claimant may use the whole subtree. */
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

  /**
   * Throws if an edit touches another producer's subtree. An edit above that subtree is allowed if it leaves it
   * unchanged.
   */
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
