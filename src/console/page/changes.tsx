import type { VNode } from 'preact';
import { PLAN_SIGNS } from '../../model/summaries.js';

interface ShownChange {
  readonly action?: keyof typeof PLAN_SIGNS;
  readonly rule?: string;
  readonly previous?: string;
}

export function Changes({ changes }: { changes: readonly ShownChange[] }): VNode {
  return (
    <ol class="diff">
      {changes.map(({ action = 'add', rule, previous }) => (
        <li key={`${action} ${rule}`} class={action}>
          <span title={action}>{PLAN_SIGNS[action]}</span>
          <code>
            {rule}
            {previous && <del>{previous}</del>}
          </code>
        </li>
      ))}
    </ol>
  );
}
