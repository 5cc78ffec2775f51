// Formats traces as text.

import type { ItemOf, NetworkTraceOutput, TraceOutput } from '../../model/restconf.js';
import { joined } from '../../openflow/text/span.js';
import { caveatLines, sections, table } from './output.js';

type Step = ItemOf<TraceOutput, 'step'>;
type ShownFate = ItemOf<TraceOutput, 'alternative'>;
type ShownNetworkFate = ItemOf<NetworkTraceOutput, 'alternative'>;
type ShownHop = ItemOf<NetworkTraceOutput, 'hop'>;

export interface NamedNode {
  readonly node?: string;
  readonly 'node-name'?: string;
}

/** For example `leaf1 (openflow:1)`. */
export const nodeLabel = ({ node = '', 'node-name': name }: NamedNode): string => (name ? `${name} (${node})` : node);
export const nodeName = ({ node = '', 'node-name': name }: NamedNode): string => name ?? node;

function stepRow({ kind, table: tableId, id, creator, rule, note }: Step): (string | number | undefined)[] {
  if (kind === 'miss') return [tableId, undefined, undefined, 'no flow matches'];
  if (kind === 'recirculation') return [undefined, undefined, undefined, joined(['recirculated', note], ' with ')];
  const name = kind === 'group' ? id && `group ${id}` : id;
  return [
    tableId,
    name ?? '(not in config)',
    creator?.join(' '),
    joined([rule?.replace(/\btable=\d+, /, ''), note], '  # '),
  ];
}

const stepLines = (steps: readonly Step[] = []): string[] =>
  table(['TABLE', 'ID', 'CREATOR', 'RULE'], steps.map(stepRow));
const withHeaders = (text: string, headers: readonly string[] = []): string =>
  joined([text, headers.join(', ')], ', with ');
const portText = ({ port, name }: ItemOf<ShownFate, 'outputs'>): string =>
  `${port}${name && name !== port ? ` (${name})` : ''}`;
const dropCause = ({ table: tableId, reason }: NonNullable<ShownFate['dropped']>): string =>
  `${tableId === undefined ? '' : ` in table ${tableId}`}: ${reason}`;

/** `after` returns text to append to an output's line. */
function fateLines(
  { outputs = [], controller = [], dropped }: ShownFate,
  after: (port: unknown) => string = () => '',
): string[] {
  return [
    ...outputs.map((each) => withHeaders(`output:${portText(each)}`, each.headers) + after(each.port)),
    ...controller.map(({ headers }) => withHeaders('controller', headers)),
    ...(dropped ? [`dropped${dropCause(dropped)}`] : []),
  ];
}

function networkFateLines({ outputs = [], controller = [], dropped, loop }: ShownNetworkFate): string[] {
  return [
    ...(loop ? [`it loops: ${loop.text}`] : []),
    ...outputs.map((each) => withHeaders(`delivered at ${nodeName(each)}:${portText(each)}`, each.headers)),
    ...controller.map((each) => withHeaders(`sent to the controller by ${nodeName(each)}`, each.headers)),
    ...(dropped ? [`dropped at ${nodeName(dropped)}${dropCause(dropped)}`] : []),
  ];
}

/** Formats the first fate after `label`, and every other fate after `or:`. */
function alternatives<Fate>(label: string, fates: readonly Fate[], linesOf: (fate: Fate) => string[]): string[] {
  return fates.flatMap((fate, place) =>
    linesOf(fate).map((line, index) => (index > 0 ? '' : place > 0 ? 'or:' : label).padEnd(8) + line),
  );
}

export function traceLines(output: TraceOutput): string[] {
  const { packet, step, alternative = [], caveat } = output;
  const fates = alternatives('Fate:', [output, ...alternative], (fate) => fateLines(fate));
  return sections([`Packet: ${packet}`], stepLines(step), fates, caveatLines(caveat));
}

function hopLines(hop: ShownHop, all: readonly ShownHop[]): string[] {
  const { number, packet, step, alternative = [], onward = [] } = hop;
  const after = (port: unknown): string => {
    const ways = onward
      .filter((each) => each.port === port)
      .map(({ hop: next, note }) =>
        joined([next && `on to hop ${next}, ${nodeName(all[next - 1] ?? {})}`, note], ': '),
      );
    return ways.length > 0 ? `; ${ways.join('; ')}` : '';
  };
  const body = [...stepLines(step), ...alternatives('Then:', [hop, ...alternative], (fate) => fateLines(fate, after))];
  return [`Hop ${number}, ${nodeLabel(hop)}: ${packet}`, ...body.map((line) => `  ${line}`)];
}

export function networkTraceLines(output: NetworkTraceOutput): string[] {
  const { hop = [], alternative = [], caveat } = output;
  return sections(
    ...hop.map((each) => hopLines(each, hop)),
    alternatives('Fate:', [output, ...alternative], networkFateLines),
    caveatLines(caveat),
  );
}
