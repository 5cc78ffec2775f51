// Search boxes, filters and pagers. Each keeps its value in a URL parameter.

import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { number } from './parts.js';
import type { ViewParams } from './route.js';

/** A search starts when typing has paused for this long. */
const TYPING_MS = 150;

interface SearchProps {
  readonly label: string;
  readonly hint?: string;
  readonly params: ViewParams;
  /** The / key focuses a view's main search box. */
  readonly isMain?: boolean;
}

/** A search box, which sets the parameter `search` and returns to the first page. */
export function Search({ label, hint = label, params, isMain }: SearchProps): VNode {
  const input = useRef<HTMLInputElement>(null);
  const search = params.text('search');
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === undefined) return undefined;
    const timer = setTimeout(() => {
      params.set({ search: typed, offset: undefined }, 'replace');
      setTyped((latest) => (latest === typed ? undefined : latest));
    }, TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (!isMain || event.key !== '/' || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      input.current?.focus();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
  return (
    <input
      ref={input}
      type="search"
      maxLength={1000}
      spellcheck={false}
      aria-label={label}
      placeholder={isMain ? `${hint}  ( / )` : hint}
      value={typed ?? search}
      onInput={({ currentTarget }) => setTyped(currentTarget.value)}
    />
  );
}

interface ChoiceProps {
  readonly label: string;
  readonly params: ViewParams;
  readonly name: string;
  readonly values: readonly string[];
  /** The text of the first option, which applies no filter. */
  readonly any: string;
}

export function Choice({ label, params, name, values, any }: ChoiceProps): VNode {
  return (
    <select
      aria-label={label}
      value={params.choice(name, values) ?? ''}
      onChange={({ currentTarget }) => params.set({ [name]: currentTarget.value, offset: undefined })}
    >
      <option value="">{any}</option>
      {values.map((value) => (
        <option key={value} value={value}>
          {value}
        </option>
      ))}
    </select>
  );
}

export const offsetIn = (params: ViewParams): number => params.count('offset') ?? 0;

/** Returns the current page of a list that the browser holds completely. */
export const pageOf = <T,>(items: readonly T[], params: ViewParams, size: number): T[] =>
  items.slice(offsetIn(params), offsetIn(params) + size);

interface PagerProps {
  readonly params: ViewParams;
  readonly size: number;
  readonly total: number;
  /** Hides the pager while everything fits on one page. */
  readonly isQuiet?: boolean;
}

/** A pager, which sets the parameter `offset`. */
export function Pager({ params, size, total, isQuiet }: PagerProps): VNode | null {
  const offset = offsetIn(params);
  const last = Math.max(0, Math.ceil(total / size) - 1) * size;
  // The list may have shrunk, so that the current page no longer exists.
  useEffect(() => void (offset > last && params.set({ offset: last || undefined }, 'replace')), [offset, last]);
  const step = (label: string, to: number): VNode => (
    <button type="button" aria-disabled={to === offset} onClick={() => params.set({ offset: to || undefined })}>
      {label}
    </button>
  );
  if (isQuiet && total <= size) return null;
  return (
    <span class="pager">
      <span role="status">
        {total > size && `${number(offset + 1)}–${number(Math.min(total, offset + size))} of `}
        {number(total)} {!isQuiet && 'found'}
      </span>
      {total > size && step('Previous', Math.max(0, offset - size))}
      {total > size && step('Next', Math.min(last, offset + size))}
    </span>
  );
}
