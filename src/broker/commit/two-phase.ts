import type { DataError } from '../../yang/errors.js';
import { ValidationError } from '../errors.js';
import type { Scope } from '../scope.js';
import type { Edit } from './edit.js';

/** A commit handler's yes. Exactly one of the two is then called, before the handler is asked about another commit. */
export interface Vote {
  /** The commit is durable. A failure here is logged, and undoes nothing. */
  commit?(): unknown;
  /** Someone else refused, the time ran out, the store failed, or it was a dry run. */
  rollback?(): unknown;
  /** @internal Further edits, committed with the rest. */
  readonly edits?: readonly Edit[];
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler with nothing to finish need not return anything
export type CohortAnswer = Vote | void | Promise<Vote | void>;

/** One party that is asked about one commit or one call. It refuses by throwing. */
export interface Cohort {
  readonly scope: Scope;
  /** As a message names it. */
  readonly what: string;
  ask(): CohortAnswer;
}

/** The two phases of one commit. */
export class TwoPhaseCommit {
  private readonly votes: { readonly cohort: Cohort; readonly vote: Vote }[] = [];
  private isOver: boolean = false;

  get edits(): readonly Edit[] {
    return this.votes.flatMap(({ vote }) => vote.edits ?? []);
  }

  get needsFinishing(): boolean {
    return this.votes.some(({ vote }) => vote.commit ?? vote.rollback);
  }

  /** Asks all at once. When any refuses, this throws every refusal, and the caller must roll back. */
  async ask(cohorts: readonly Cohort[]): Promise<void> {
    const [first, ...rest] = (await Promise.all(cohorts.map((cohort) => this.askOne(cohort)))).flat();
    if (first) throw new ValidationError([first, ...rest]);
  }

  async finish(outcome: 'commit' | 'rollback'): Promise<void> {
    this.isOver = true;
    await Promise.all(
      this.votes
        .splice(0)
        .map(({ cohort: { scope, what }, vote }) =>
          scope.call(what, () => vote[outcome]?.()).catch((error) => scope.report(`the ${outcome} by ${what}`, error)),
        ),
    );
  }

  private async askOne(cohort: Cohort): Promise<readonly DataError[]> {
    const { scope, what } = cohort;
    try {
      await scope.call(what, async () => {
        const vote = await cohort.ask();
        if (vote) this.votes.push({ cohort, vote });
        // It has answered too late, and the commit has failed for that.
        if (this.isOver) await this.finish('rollback');
      });
      return [];
    } catch (error) {
      return scope.refusals(what, error);
    }
  }
}
