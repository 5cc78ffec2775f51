/** Matches the text before a `#` that is not in quotes. */
const BEFORE_COMMENT = /^(?:[^#"]+|"(?:[^"\\]|\\.)*"?)*/;

export const withoutComment = (row: string): string =>
  row.includes('#') ? (BEFORE_COMMENT.exec(row)?.[0] ?? '') : row;
