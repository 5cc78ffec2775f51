// The URL's fragment holds the view and all its choices, so that a reload or a copied link shows the same page.

import { useEffect, useState } from 'preact/hooks';

/** An empty value removes its parameter. */
export type ParamChanges = Readonly<Record<string, string | number | boolean | undefined>>;

/** The parameters of a view, or of one part of it. */
export interface ViewParams {
  text(name: string): string;
  count(name: string): number | undefined;
  choice<Value extends string>(name: string, values: readonly Value[]): Value | undefined;
  /** With `replace`, the browser's history gets no new entry. Use that while the user types. */
  set(changes: ParamChanges, how?: 'replace'): void;
}

const MOVED = 'hashchange';

export function currentRoute(): { path: string; query: URLSearchParams } {
  const [, path, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash) as RegExpExecArray;
  return { path: path || '/', query: new URLSearchParams(query) };
}

export function linkTo(path: string, changes: ParamChanges = {}, query = new URLSearchParams()): string {
  for (const [name, value] of Object.entries(changes))
    if (value === undefined || value === '' || value === false) query.delete(name);
    else query.set(name, String(value));
  const readable = String(query).replace(/%(?:3A|2C|2F)/g, decodeURIComponent);
  return `#${path}${readable && '?'}${readable}`;
}

export const switchLink = (nodeId: string = '', params?: ParamChanges): string =>
  linkTo(`/switch/${encodeURIComponent(nodeId).replace('%3A', ':')}`, params);

/** The hook for the page's root, which re-renders everything when the URL changes. */
export function usePath(): string {
  const [, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener(MOVED, follow);
    return () => removeEventListener(MOVED, follow);
  }, []);
  return currentRoute().path;
}

/** A component that occurs several times in a view passes its own `scope`. */
export function viewParams(scope?: string): ViewParams {
  const { path: own, query } = currentRoute();
  const scoped = (name: string): string => (scope ? `${scope}.${name}` : name);
  const text = (name: string): string => query.get(scoped(name)) ?? '';
  return {
    text,
    count: (name) => (/^\d{1,9}$/.test(text(name)) ? Number(text(name)) : undefined),
    choice: (name, values) => values.find((value) => value === text(name)),
    set(changes: ParamChanges, how?: 'replace'): void {
      const { path, query: latest } = currentRoute();
      const named = Object.fromEntries(Object.entries(changes).map(([name, value]) => [scoped(name), value]));
      const link = linkTo(path, named, latest);
      // A view's timer may fire just after the user has left the view.
      if (path !== own || link === location.hash) return;
      history[how === 'replace' ? 'replaceState' : 'pushState'](null, '', link);
      dispatchEvent(new Event(MOVED));
    },
  };
}
