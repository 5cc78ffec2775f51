/** Something that stays in force until it is closed. Closing it again does nothing. It works with `using`. */
export interface Registration extends Disposable {
  close(): void;
}

export function registration(release: () => void): Registration {
  let isOpen = true;
  const close = (): void => {
    if (!isOpen) return;
    isOpen = false;
    release();
  };
  return { close, [Symbol.dispose]: close };
}

/** Adds an item, and returns what takes it out again. */
export function addTo<T>(set: Set<T>, item: T): () => void {
  set.add(item);
  return () => void set.delete(item);
}
