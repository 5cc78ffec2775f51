import { listSome } from '../common/text.js';
import type { Network } from '../fleet/network.js';
import { switchesInDirective } from '../forwarding/lines/directives.js';
import { positionBeforeVariables, withVariables } from '../forwarding/lines/variables.js';
import { withoutComment } from '../openflow/text/comments.js';
import type { TextContext } from '../openflow/text/span.js';
import { Span, TextError, withQuotesHidden } from '../openflow/text/span.js';

/** An expectation line that is invalid or not met. */
export interface LineProblem {
  /** Counted from 1. */
  readonly line: number;
  /** Counted from 0. */
  readonly position: number;
  readonly reason: string;
}

export const problemsText = (problems: readonly LineProblem[]): string =>
  listSome(problems.map(({ line, reason }) => `line ${line}: ${reason}`));

/** A line is about one switch's outputs or, with `deliver:`, about the whole network. */
export type ExpectationReach = 'switch' | 'network';

interface ExpectationLine {
  readonly line: number;
  readonly text: string;
  readonly reach: ExpectationReach;
}

const DELIVERS = /=>\s*deliver\b/i;

/** The lines of an expectation file, by switch. Lines above the first heading apply to every switch. */
export class ExpectationLines {
  /** Problems in the headings. Lines below a bad heading apply to no switch. */
  readonly problems: LineProblem[] = [];
  private readonly common: ExpectationLine[] = [];
  private readonly byNode: Map<string, ExpectationLine[]> = new Map();

  constructor(
    text: string,
    readonly network: Network,
  ) {
    let sections = [this.common];
    for (const [index, row] of text.split(/\r\n?|\n/).entries()) {
      try {
        sections = switchesInDirective(row, network)?.map((nodeId) => this.sectionOf(nodeId)) ?? sections;
      } catch (error) {
        if (!(error instanceof TextError)) throw error;
        this.problems.push({ line: index + 1, position: error.position, reason: error.problem });
        sections = [];
      }
      const content = withoutComment(row);
      const reach = DELIVERS.test(withQuotesHidden(content)) ? 'network' : 'switch';
      if (content.trim()) for (const section of sections) section.push({ line: index + 1, text: content, reach });
    }
  }

  /** The switches that the headings select. */
  get named(): string[] {
    return [...this.byNode.keys()];
  }

  /** Whether any line applies to this switch. */
  isFor(nodeId: string, reach: ExpectationReach): boolean {
    return this.linesOf(nodeId, reach).length > 0;
  }

  /** Whether any line applies to some switch. */
  has(reach: ExpectationReach): boolean {
    return [this.common, ...this.byNode.values()].some((lines) => lines.some((each) => each.reach === reach));
  }

  /** Parses a switch's lines with its variables, and continues after a bad line. */
  read<T>(
    nodeId: string,
    reach: ExpectationReach,
    context: TextContext,
    parse: (span: Span, line: number) => T,
  ): { expectations: T[]; problems: LineProblem[] } {
    const expectations: T[] = [];
    const problems: LineProblem[] = [];
    for (const { line, text } of this.linesOf(nodeId, reach)) {
      let substituted: string | undefined;
      try {
        substituted = withVariables(text, this.network, nodeId);
        expectations.push(parse(Span.of(substituted, context), line));
      } catch (error) {
        if (!(error instanceof TextError)) throw error;
        const position =
          substituted === undefined
            ? error.position
            : positionBeforeVariables(text, this.network, nodeId, error.position);
        problems.push({ line, position, reason: error.problem });
      }
    }
    return { expectations, problems };
  }

  private linesOf(nodeId: string, reach: ExpectationReach): ExpectationLine[] {
    return [...this.common, ...(this.byNode.get(nodeId) ?? [])].filter((each) => each.reach === reach);
  }

  private sectionOf(nodeId: string): ExpectationLine[] {
    const section = this.byNode.get(nodeId) ?? [];
    this.byNode.set(nodeId, section);
    return section;
  }
}
