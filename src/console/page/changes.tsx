import type { VNode } from 'preact';
import { PLAN_SIGNS } from '../../model/summaries.js';
import { RuleText } from './rule-text.js';

interface ShownChange {
  readonly action?: keyof typeof PLAN_SIGNS;
  readonly rule?: string;
  readonly previous?: string;
  /** Set if the list has changes of several switches. */
  readonly node?: string;
  readonly 'node-name'?: string;
}

export function Changes({ changes }: { changes: readonly ShownChange[] }): VNode {
  return (
    <ol class="diff">
      {changes.map(({ action = 'add', rule, previous, node, 'node-name': name = node }) => (
        <li key={`${action} ${node} ${rule}`} class={action}>
          <span title={action}>{PLAN_SIGNS[action]}</span>
          <div>
            {name && <strong>{name}</strong>}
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
