import type { VNode } from 'preact';
import { PLAN_SIGNS } from '../../model/summaries.js';
import { RuleText } from './rule-text.js';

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
          <div>
            <RuleText text={rule} />
            {previous && (
              <del>
                <RuleText text={previous} />
              </del>
            )}
          </div>
        </li>
      ))}
    </ol>
  );
}
