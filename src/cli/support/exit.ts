import { UserError } from '../../common/errors.js';

/** The command's exit codes. */
export const Exit = {
  OK: 0,
  FAILED: 1,
  USAGE: 2,
  UNREACHABLE: 3,
  ATTENTION: 4,
} as const;

export type ExitCode = (typeof Exit)[keyof typeof Exit];

export const EXIT_HELP = `
Exit codes:
  0  done
  1  refused or failed
  2  the command line is wrong
  3  the controller or the bridge cannot be reached, or does not let you in
  4  something needs attention: status, top, diff, a preview, a rehearsal or a plan found it, or a rollout has paused on a fault`;

/** Ends the command. `details` are printed first, and then the message as one line. */
export class CommandError extends UserError {
  constructor(
    message: string,
    readonly exitCode: ExitCode = Exit.FAILED,
    readonly details: readonly string[] = [],
  ) {
    super(message);
  }
}
