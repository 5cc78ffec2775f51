// The pieces of Markdown that the generated references are made of.

export const code = (text: string): string => `\`${text}\``;

/** Turns a line of the command line's help into a sentence, with its flags as code. */
export function sentence(help: string): string {
  return `${help.charAt(0).toUpperCase()}${help.slice(1)}.`.replace(/(?<=^|\s)--[a-z-]+/g, code);
}

export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [line(headings), `|${'---|'.repeat(headings.length)}`, ...rows.map(line)].join('\n');
}
