import { InvalidArgumentError, Option } from 'commander';
import { storable } from '../../common/text.js';
import type { Network } from '../../fleet/network.js';
import { mayHaveVariables } from '../../forwarding/lines/variables.js';
import { TrustingContext } from '../../forwarding/mapping/compile/context.js';
import type { RehearsalOutput } from '../../model/restconf.js';
import type { LineProblem } from '../../trace/expectation-lines.js';
import { ExpectationLines } from '../../trace/expectation-lines.js';
import { parseExpectation } from '../../trace/expectations.js';
import { parseNetworkExpectation } from '../../trace/network/expectations.js';
import { CommandError } from '../support/exit.js';
import type { Remote } from '../support/remote.js';
import type { Diagnostic } from './diagnostics.js';
import { diagnosticLines, FilesRefused, type SourceFile } from './diagnostics.js';
import { type NamedSwitches, neverConnectedWarnings } from './named-switches.js';
import { readSource } from './sources.js';
import { emptyDirectiveWarnings, sectionsIn, switchesNamedIn } from './switch-lines.js';

export interface ExpectationFile {
  readonly file: SourceFile;
  readonly lines: ExpectationLines;
  /** The switches that have a section in the file. */
  readonly named: NamedSwitches;
  readonly warnings: readonly Diagnostic[];
}

export function expectOption(description: string): Option {
  return new Option('--expect <FILE>', `a file of expectations (PACKET => FATE); ${description}`).argParser(
    (name, earlier) => {
      if (earlier !== undefined) throw new InvalidArgumentError('It takes one file.');
      return name;
    },
  );
}

export function problemIn(file: SourceFile, { line, position, reason }: LineProblem): Diagnostic {
  return { severity: 'error', message: reason, at: { file, offset: file.offsetOf(line) + position } };
}

/** Checks only the syntax, because ports are unknown until the switch's pipeline is loaded. */
function syntaxProblems(lines: ExpectationLines, nodeId: string): LineProblem[] {
  const context = new TrustingContext();
  const names = { network: lines.network, contextOf: () => context };
  return [
    ...lines.read(nodeId, 'switch', context, parseExpectation).problems,
    ...lines.read(nodeId, 'network', context, (span, line) => parseNetworkExpectation(span, line, nodeId, names))
      .problems,
  ];
}

/** Parses an expectation file, and throws an error that lists every bad line. */
export function expectationsIn(file: SourceFile, network: Network): ExpectationFile {
  const lines = new ExpectationLines(file.text, network);
  // Lines above the first heading are checked without a switch, unless they may use a switch's variables.
  const nodeIds = [...(mayHaveVariables(file.text) ? [] : ['']), ...lines.named];
  const all = [...lines.problems, ...nodeIds.flatMap((nodeId) => syntaxProblems(lines, nodeId))];
  const problems = [...new Map(all.map((each) => [each.line, each])).values()].sort((a, b) => a.line - b.line);
  if (problems.length > 0)
    throw new FilesRefused(
      problems.map((each) => problemIn(file, each)),
      'error',
    );
  if (!lines.has('switch') && !lines.has('network'))
    throw new CommandError(`${file.name}: the file holds no expectation`);
  const sections = sectionsIn(file, [], network);
  return { file, lines, named: switchesNamedIn(sections), warnings: emptyDirectiveWarnings(sections) };
}

export async function readExpectationFile(
  name: string | undefined,
  network: Network,
): Promise<ExpectationFile | undefined> {
  return name === undefined ? undefined : expectationsIn(await readSource(name), network);
}

/** Includes switches that never connected, because expectations under a mistyped id would never be checked. */
export async function expectationWarnings(remote: Remote, expected: ExpectationFile | undefined): Promise<string[]> {
  return expected
    ? diagnosticLines([...expected.warnings, ...(await neverConnectedWarnings(remote, expected.named))])
    : [];
}

export function unmetLines(
  { unmet = [] }: Pick<RehearsalOutput, 'unmet'>,
  expected: ExpectationFile | undefined,
): string[] {
  return expected
    ? diagnosticLines(unmet.map(({ line = 0, reason = '' }) => problemIn(expected.file, { line, reason, position: 0 })))
    : [];
}

/** Returns the file's text for an RPC. Comments may contain characters that a YANG string cannot. */
export const expectationText = ({ file }: ExpectationFile): string =>
  file.text
    .split('\n')
    .map((row) => storable(row.replaceAll('\t', ' ')))
    .join('\n');
