import type { Chance } from './random.js';

// Edits to flows in the text of ovs-ofctl: mistakes, and changes that must make no difference.

type FlowEdit = (line: string, chance: Chance, ports: readonly number[]) => string[];

/** Rewrites one of the places where a pattern is found in the match, or in the actions. */
function rewriting(
  part: 0 | 1,
  pattern: RegExp,
  rewrite: (found: string[], ...rest: [Chance, readonly number[]]) => string,
): FlowEdit {
  return (line, chance, ports) => {
    const parts = line.split(/(?=actions=)/);
    const text = parts[part] ?? '';
    const found = chance.of([...text.matchAll(pattern)]);
    if (found)
      parts[part] =
        text.slice(0, found.index) + rewrite(found, chance, ports) + text.slice(found.index + found[0].length);
    return [parts.join('')];
  };
}

const nudged = (digits: string | undefined, chance: Chance): bigint =>
  BigInt(digits ?? 0) ^ (1n << BigInt(chance.below(3)));

export const MISTAKES: Readonly<Record<string, FlowEdit>> = {
  removed: () => [],
  'made a drop': (line) => [line.replace(/actions=.*/, 'actions=drop')],
  'other port': rewriting(1, /output:\d+/g, (_, chance, ports) => `output:${chance.of(ports)}`),
  'other table': rewriting(
    1,
    /(goto_table:|resubmit\(,|table=)(\d+)/g,
    ([, lead, table], chance) => `${lead}${Number(table) + 1 + chance.below(2)}`,
  ),
  'action lost': rewriting(
    1,
    /(?<=[=,])(?:(?:set_field|load|move|write_metadata|output):[^,()]+|dec_ttl|pop_vlan),/g,
    () => '',
  ),
  'other value written': rewriting(
    1,
    /(set_field:|load:)(0x[\da-f]+)(?=->)/g,
    ([, lead, value], chance) => `${lead}0x${nudged(value, chance).toString(16)}`,
  ),
  'other value matched': rewriting(
    0,
    /\b(tp_\w+=|in_port=|reg\d+=|metadata=|icmp_type=|(?:nw_|arp_)\w+=\d+\.\d+\.\d+\.)(0x[\da-f]+|\d+)(?=[, ])/g,
    ([, lead, value], chance) => `${lead}${nudged(value, chance)}`,
  ),
  'other prefix': rewriting(
    0,
    /(\d+\.\d+\.\d+\.\d+)(?:\/(\d+))?(?=[, ])/g,
    ([, address, length = '32'], chance) =>
      `${address}/${Math.min(32, Number(length) + chance.of([-8, -2, -1, 1, 2]))}`,
  ),
  'field lost': rewriting(0, /,\w+=[^, ]+/g, () => ''),
  'field added': rewriting(
    0,
    /\b(ip|tcp|udp)(?=[, ])/g,
    ([protocol], chance) => `${protocol},${chance.of(['nw_tos=32', 'nw_ecn=1'])}`,
  ),
  'other priority': rewriting(0, /priority=\d+/g, (_, chance) => `priority=${chance.of([1, 65_000])}`),
};

/** Mistakes in the headers that the switches of a network use between them. */
export const NETWORK_MISTAKES: Readonly<Record<string, FlowEdit>> = {
  ...MISTAKES,
  'other label matched': rewriting(
    0,
    /\b(dl_vlan=|mpls_label=|tun_id=)(\d+)/g,
    ([, lead, value], chance) => `${lead}${nudged(value, chance)}`,
  ),
  'other tunnel end': rewriting(1, /\d+(?=->tun_dst)/g, ([value], chance) => `${nudged(value, chance)}`),
  'other group': rewriting(1, /(?<=group:)\d+/g, ([value], chance) => `${nudged(value, chance)}`),
  'one port only': (line, chance, ports) => [line.replace(/priority=\d+/, `$&,in_port=${chance.of(ports)}`)],
};

const renumberedTable = (table: string): number => (Number(table) > 0 ? Number(table) + 1 : 0);

export const HARMLESS: Readonly<Record<string, (lines: readonly string[]) => string[]>> = {
  'tables renumbered': (lines) =>
    lines.map((line) =>
      line.replace(/(table=|goto_table:|resubmit\([^,)]*,)(\d+)/g, (_, lead, table) => lead + renumberedTable(table)),
    ),
  // The wider registers overlay the first ten.
  'registers swapped': (lines) =>
    lines.map((line) => {
      const swaps: Record<string, string> = lines.some((each) => /xx?reg/i.test(each))
        ? { 14: '15', 15: '14' }
        : { 0: '6', 6: '0', 1: '7', 7: '1' };
      return line.replace(/(?<![xX])(reg|NX_REG)(\d+)/g, (_, lead, index) => lead + (swaps[index] ?? index));
    }),
  'new cookies': (lines) =>
    lines.map((line) =>
      /^(?:group_id|meter|\{)/.test(line) ? line : `cookie=0x77, ${line.replace(/^cookie=\w+, /, '')}`,
    ),
  'prefixes split': (lines) =>
    lines.flatMap((line) =>
      /nw_(?:src|dst)=[\d.]+\.0\/24.* actions=/.test(line)
        ? ['.0/25', '.128/25'].map((half) => line.replace('.0/24', half))
        : line,
    ),
};
