import type { VNode } from 'preact';
import { groupBy } from '../../../common/collections.js';
import { SwitchNames } from '../parts.js';

export interface SwitchResult {
  readonly id: string | undefined;
  readonly text: string;
}

/** What holds for each of some switches. Those that share it are on one line. */
export function SwitchResults({ results }: { results: readonly SwitchResult[] }): VNode {
  return (
    <ul class="results">
      {Array.from(
        groupBy(results, ({ text }) => text),
        ([text, alike]) => (
          <li key={text}>
            <SwitchNames ids={alike.map(({ id }) => id)} />: {text}
          </li>
        ),
      )}
    </ul>
  );
}
