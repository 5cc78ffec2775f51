import type { Declared, PackageApi } from './declarations.js';

const INTRODUCTION = `# API reference

\`npm run api\` generates this page from the comments in the source. [Plugins](../guides/plugins.md) and [the broker](broker.md) explain how the parts are used.`;
const MENTIONED = 'The exports mention these types. They cannot be imported, and their names may change.';

const linkTo = (name: string): string => `[\`${name}\`](#${name.toLowerCase()})`;
const fenced = (code: string): string => `\`\`\`ts\n${code}\n\`\`\``;

function tagText(tag: string, text: string): string {
  if (tag === 'returns') return `- Returns: ${text}`;
  if (tag === 'throws')
    return `- Throws${text.replace(/^(?:\{(\w+)\} )?/, (_, error) => (error ? ` \`${error}\`: ` : ': '))}`;
  if (tag === 'param' || tag === 'typeParam') return `- ${text.replace(/^(\w+) - /, '`$1`: ')}`;
  throw new Error(`the API reference has no form for the tag @${tag}`);
}

function sectionOf({ name, comment, code, variants }: Declared): string {
  const linked = comment.replace(/\{@link (\w+)\}/g, (_, target) => linkTo(target));
  const [summary = '', ...blocks] = linked.split(/^@/m).map((block) => block.trim());
  const tags = blocks.map((block) => /^(\w+)\s*(.*)$/s.exec(block)?.slice(1) as [string, string]);
  const rows = variants.map(({ tag, members }) => {
    const cell = members.map((member) => `\`${member.replaceAll('|', '\\|')}\``).join(', ');
    return `| \`${tag}\` | ${cell} |`;
  });
  return [
    `### ${name}`,
    summary,
    code && fenced(code),
    rows.length > 0 && ['| `type` | Members |', '|---|---|', ...rows].join('\n'),
    tags.flatMap(([tag, text]) => (tag === 'example' ? [] : tagText(tag, text))).join('\n'),
    ...tags.flatMap(([tag, text]) => (tag === 'example' ? `Example:\n\n${fenced(text)}` : [])),
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** The whole API reference, from the comments of the exports. */
export function apiReference({ modules, mentioned }: PackageApi): string {
  const index = [...modules].map(
    ([module, all]) => `| \`${module}\` | ${all.map(({ name }) => linkTo(name)).join(', ')} |`,
  );
  const chapters = [...modules].flatMap(([module, all]) => [`## ${module}`, ...all.map(sectionOf)]);
  const table = ['| Module | Exports |', '|---|---|', ...index].join('\n');
  return `${[INTRODUCTION, table, ...chapters, '## Other types', MENTIONED, ...mentioned.map(sectionOf)].join('\n\n')}\n`;
}
