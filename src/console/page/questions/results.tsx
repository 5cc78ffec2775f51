import type { VNode } from 'preact';
import { groupBy } from '../../../common/collections.js';
import { SwitchNames } from '../parts.js';

export interface SwitchResult {
  readonly id: string | undefined;
  readonly text: string;
}

/** Lists a result for each switch. Switches with the same result share a line. */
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
