// Resolves table names as `ovs-ofctl` prints them. Config holds numbers, so renaming a table never changes a rule.

import { quote, suggestion } from '../../../common/text.js';
import { withoutComment } from '../../../openflow/text/comments.js';
import { withQuotesHidden } from '../../../openflow/text/span.js';
import type { FileRewrite } from './rewrite.js';

/** A switch's table numbers by name, or the reason why they are unavailable. */
export type TableNames = ReadonlyMap<string, number> | string;

const BEFORE_TABLE = String.raw`(?<=(?:^|[\s,(=])(?:table=|goto_table[:=(]|resubmit\([^,()\n]*, ?))`;
const NAME = new RegExp(`${BEFORE_TABLE}[A-Za-z_][\\w.-]*`, 'g');
const MAY_HAVE_NAME = /table[=:(]["A-Za-z_]|resubmit\([^,()\n]*, ?["A-Za-z_]/;

function namesIn(row: string): { name: string; start: number; end: number }[] {
  const rule = MAY_HAVE_NAME.test(row) ? withoutComment(row) : '';
  // A quoted name is masked as one word, so the same pattern finds it.
  return Array.from(withQuotesHidden(rule).matchAll(NAME), ({ index: start, 0: { length } }) => {
    const written = rule.slice(start, start + length);
    return { name: written.replace(/^"|"$/g, '').replace(/\\(.)/g, '$1'), start, end: start + length };
  });
}

export const hasTableNames = (text: string): boolean =>
  MAY_HAVE_NAME.test(text) && text.split('\n').some((row) => namesIn(row).length > 0);

export function numberTables(file: FileRewrite, [first, last]: readonly [number, number], tables: TableNames): void {
  const told = new Set<string>();
  for (let row = first; row <= last; row++) {
    for (const { name, start, end } of namesIn(file.rows[row] as string).reverse()) {
      const text = file.rows[row] as string;
      const number = typeof tables === 'string' ? undefined : tables.get(name);
      if (number !== undefined) {
        file.rows[row] = `${text.slice(0, start)}${number}${text.slice(end)}`;
        continue;
      }
      const problem =
        typeof tables === 'string'
          ? `expected a table's number, but found ${quote(name)}: ${tables}; ovs-ofctl prints numbers with --no-names`
          : `the switch has no table named ${quote(name)}${suggestion(name, [...tables.keys()])}`;
      if (!told.has(name)) file.refuse(row, problem, start);
      told.add(name);
      file.rows[row] = '';
      break;
    }
  }
}
