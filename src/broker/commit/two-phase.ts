import type { DataError } from '../../yang/errors.js';
import { ValidationError } from '../errors.js';
import type { Scope } from '../scope.js';
import type { Edit } from './edit.js';

/**
 * A commit handler's acceptance of a commit. Exactly one of its two methods is then called, before the handler is asked
 * about another commit.
 */
export interface Vote {
  /** Called once the commit is durable. An error here is logged, and does not undo the commit. */
  commit?(): unknown;
  /** Called if another handler refused, the time ran out, the store failed, or the commit was a dry run. */
  rollback?(): unknown;
  /** @internal Further edits, which are committed with the rest. */
  readonly edits?: readonly Edit[];
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler with nothing to finish need not return anything
export type CohortAnswer = Vote | void | Promise<Vote | void>;

/** A party that is asked to approve one commit or one RPC call. It refuses by throwing. */
export interface Cohort {
  readonly scope: Scope;
  /** What the cohort is called in messages, such as "a validator". */
  readonly what: string;
  ask(): CohortAnswer;
}

/** The two phases of one commit: `ask` collects the cohorts' votes, and `finish` tells each voter the outcome once. */
export class TwoPhaseCommit {
  private readonly votes: { readonly cohort: Cohort; readonly vote: Vote }[] = [];
  private isOver: boolean = false;

  get edits(): readonly Edit[] {
    return this.votes.flatMap(({ vote }) => vote.edits ?? []);
  }

  get needsFinishing(): boolean {
    return this.votes.some(({ vote }) => vote.commit ?? vote.rollback);
  }

  /** Asks all cohorts concurrently. If any refuses, this throws all refusals, and the caller must roll back. */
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
        // This vote came after the timeout, so the commit has already failed.
        if (this.isOver) await this.finish('rollback');
      });
      return [];
    } catch (error) {
      return scope.refusals(what, error);
    }
  }
}
