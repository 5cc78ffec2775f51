// A dump lists learned flows like any others. They are left out, because as config they would become permanent.

import { tableIn } from '../../../forwarding/lines/read.js';
import { TrustingContext } from '../../../forwarding/mapping/compile/context.js';
import { learnedAmong } from '../../../forwarding/rules/learned.js';
import { actionsOfRule, flowRule, type Rule } from '../../../forwarding/rules/rule.js';
import { CodecError } from '../../../openflow/codec/bytes.js';
import { withoutComment } from '../../../openflow/text/comments.js';
import { parseFlow } from '../../../openflow/text/flow.js';
import { TextError } from '../../../openflow/text/span.js';
import { isDumpedFlow } from './dumps.js';
import type { FileRewrite } from './rewrite.js';

/** Errors are ignored here, because compiling the row reports them. */
function ruleIn(row: string): Rule | undefined {
  try {
    return flowRule(parseFlow(withoutComment(row).trim(), undefined, new TrustingContext()));
  } catch (error) {
    if (error instanceof TextError || error instanceof CodecError) return undefined;
    throw error;
  }
}

export function leaveOutLearned(file: FileRewrite, [first, last]: readonly [number, number]): void {
  const rows = file.rows.slice(first, last + 1);
  const learners = rows.flatMap((row) => (row.includes('learn(') && ruleIn(row)) || []);
  const tables = new Set(learners.flatMap(actionsOfRule).map((action) => action.type === 'nx_learn' && action.tableId));
  const isLearned = learnedAmong(learners);
  const learned = rows.flatMap((row, index) => {
    const rule = isDumpedFlow(row) && tables.has(tableIn(row)) ? ruleIn(row) : undefined;
    return rule && isLearned(rule) ? first + index : [];
  });
  const [row] = learned;
  if (row === undefined) return;
  for (const each of learned) file.rows[each] = '';
  const others = learned.length > 1 ? `, and ${learned.length - 1} more like it` : '';
  file.advise(
    row,
    `the switch has learned this flow${others}, so it is left out; to pin one, write it from its table= on, at the start of the line`,
  );
}
