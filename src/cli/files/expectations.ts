import { InvalidArgumentError, Option } from 'commander';
import { storable } from '../../common/text.js';
import { switchesIn } from '../../forwarding/lines/directives.js';
import { TrustingContext } from '../../forwarding/mapping/compile/context.js';
import type { LineProblem } from '../../trace/expectations.js';
import { readExpectations } from '../../trace/expectations.js';
import { CommandError } from '../support/exit.js';
import type { Remote } from '../support/remote.js';
import type { Diagnostic } from './diagnostics.js';
import { diagnosticLines, FilesRefused, type SourceFile } from './diagnostics.js';
import { type NamedSwitches, neverConnectedWarnings } from './named-switches.js';
import { readSource } from './sources.js';
import { emptyDirectiveWarnings, sectionsIn, switchesNamedIn } from './switch-lines.js';

export interface ExpectationFile {
  readonly file: SourceFile;
  /** The switches that have a section in it. */
  readonly named: NamedSwitches;
  readonly warnings: readonly Diagnostic[];
}

export function expectOption(description: string): Option {
  return new Option('--expect <FILE>', `lines of PACKET => FATE; ${description}`).argParser((name, earlier) => {
    if (earlier !== undefined) throw new InvalidArgumentError('It takes one file.');
    return name;
  });
}

export function problemIn(file: SourceFile, { line, position, reason }: LineProblem): Diagnostic {
  return { severity: 'error', message: reason, at: { file, offset: file.offsetOf(line) + position } };
}

/** Throws with every line that cannot be read. */
export async function readExpectationFile(name: string): Promise<ExpectationFile> {
  const file = await readSource(name);
  // A bad directive is among the problems below.
  const sections = sectionsIn(file, []);
  const named = switchesNamedIn(sections);
  const all = ['', ...switchesIn(file.text)].map((nodeId) =>
    readExpectations(file.text, nodeId, new TrustingContext()),
  );
  const problems = new Map(all.flatMap((each) => each.problems.map((problem) => [problem.line, problem])));
  if (problems.size > 0)
    throw new FilesRefused(
      Array.from(problems.values(), (each) => problemIn(file, each)),
      'error',
    );
  if (all.every(({ expectations }) => expectations.length === 0))
    throw new CommandError(`${name}: it holds no expectation`);
  return { file, named, warnings: emptyDirectiveWarnings(sections) };
}

/** The expectations under a mistyped id would be checked on no switch. */
export async function expectationWarnings(remote: Remote, expected: ExpectationFile | undefined): Promise<string[]> {
  return expected
    ? diagnosticLines([...expected.warnings, ...(await neverConnectedWarnings(remote, expected.named))])
    : [];
}

/** For an RPC. A comment may hold what a YANG string cannot. */
export const expectationText = ({ file }: ExpectationFile): string =>
  file.text
    .split('\n')
    .map((row) => storable(row.replaceAll('\t', ' ')))
    .join('\n');
