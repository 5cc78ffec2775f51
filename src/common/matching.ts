/**
 * Whether two lists can be paired one to one so that every pair fits. It finds a bipartite matching by augmenting paths,
 * so the answer does not depend on the order of either list.
 */
export function hasPerfectMatching<A, B>(
  left: readonly A[],
  right: readonly B[],
  fits: (a: A, b: B) => boolean,
): boolean {
  if (left.length !== right.length) return false;
  const options = left.map((a) => right.flatMap((b, index) => (fits(a, b) ? index : [])));
  /** Maps an index in `right` to the index of its partner in `left`. */
  const partners = new Map<number, number>();
  const place = (index: number, tried: Set<number>): boolean => {
    for (const option of options[index] ?? []) {
      if (tried.has(option)) continue;
      tried.add(option);
      const partner = partners.get(option);
      if (partner !== undefined && !place(partner, tried)) continue;
      partners.set(option, index);
      return true;
    }
    return false;
  };
  return left.every((_, index) => place(index, new Set()));
}
