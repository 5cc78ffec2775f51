// Writes a switch's config as lines that `apply` and `ovs-ofctl` can read.

import { sectionHeading } from '../../forwarding/lines/directives.js';
import { beforeActions } from '../../forwarding/lines/read.js';
import { spellingsOf } from '../../forwarding/mapping/decompile/text.js';
import { priorityInKey } from '../../forwarding/rules/key.js';
import { formatRule, type Rule, sameRule } from '../../forwarding/rules/rule.js';
import { textOf } from '../../forwarding/state/changes.js';
import { compileEntry, type Entry, portNamesOf, withPortNames } from '../../forwarding/state/entry.js';
import { type EntryId, entryName, keyLeafOf, parseId } from '../../forwarding/state/entry-id.js';
import { CommandError } from '../support/exit.js';
import { desiredOf, type PresentSwitch } from '../support/present.js';

const KIND_ORDER = ['tunnel-option', 'meter', 'group', 'flow'];

/** Adds the table, group or meter number, which an entry's text may omit because its path in config has it. */
function completeText({ id, source }: Entry): string {
  const { kind, number } = parseId(id);
  const text = String(textOf(source))
    .trim()
    .replace(/\s*\n\s*/g, ' ');
  const keyword = kind === 'flow' ? 'table' : kind === 'group' ? 'group_id' : 'meter';
  const isSaid = (kind === 'flow' && number === 0) || new RegExp(`\\b${keyword}[=:(]`).test(beforeActions(text));
  return isSaid ? text : `${keyword}=${number},${text}`;
}

function lineOf(nodeId: string, entry: Entry, rule: Rule): string {
  // A hexadecimal spelling would contain the placeholder number of a named port, so each spelling is checked by
  // compiling it.
  const readsBack = (text: string): boolean => {
    const line = compileEntry(nodeId, entry.id, { ...keyLeafOf(entry.id), text }, entry.target);
    return sameRule(line.rules[0], rule) && portNamesOf(line) === portNamesOf(entry);
  };
  for (const spelling of rule.kind === 'tunnel-option' ? [] : spellingsOf(rule)) {
    const text = withPortNames(entry, spelling);
    if (readsBack(text)) return text;
  }
  if (entry.notes.namedPorts.length > 0)
    throw new CommandError(
      `${nodeId} ${entryName(entry.id)} has no line that keeps its ports' names; use --format yaml`,
    );
  return formatRule(rule);
}

/** Dependencies come before the rules that use them. A shadowed or invalid entry becomes a comment. */
export function configLines(
  present: PresentSwitch,
  name?: string,
  ownerOf: (id: EntryId) => string | undefined = () => undefined,
): string[] {
  // Compile without the ports, so that port names stay names.
  const desired = desiredOf({ ...present, ports: undefined });
  const rankOf = ({ id, rules: [rule] }: Entry): number => {
    const { kind, number } = parseId(id);
    const priority = kind === 'flow' && rule ? priorityInKey(rule.key) : 0;
    return (KIND_ORDER.indexOf(kind) * 2 ** 32 + number) * 2 ** 16 - priority;
  };
  const linesOf = (entry: Entry): string[] => {
    if (entry.rules.length === 0 && textOf(entry.source) !== undefined) return [completeText(entry)];
    if (entry.rules.length === 0) return [`# ${entryName(entry.id)} is failed: ${entry.problem?.reason}`];
    return entry.rules.map((rule) => {
      const line = textOf(entry.source) === undefined ? lineOf(present.nodeId, entry, rule) : completeText(entry);
      return desired.firstClaimant(rule.key) === entry ? line : `# ${entryName(entry.id)} is shadowed: ${line}`;
    });
  };
  const rows = [...desired.entries.values()].flatMap((entry) =>
    linesOf(entry).map((line) => ({ rank: rankOf(entry), line, owner: ownerOf(entry.id) })),
  );
  rows.sort((a, b) => a.rank - b.rank || (a.line < b.line ? -1 : 1));
  return [
    sectionHeading({ by: 'node', word: present.nodeId }) + (name ? ` (${name})` : ''),
    ...rows.map(({ line, owner }) => (owner === undefined ? line : `${line}  # owner=${owner}`)),
  ];
}
