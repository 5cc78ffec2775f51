import { explainError } from '../openflow/messages/error-advice.js';
import { type ErrorBody, type ErrorName, errorName } from '../openflow/messages/errors.js';

/** The switch answered with an OpenFlow error. */
export class SwitchError extends Error {
  readonly errorName: ErrorName;

  constructor(body: ErrorBody) {
    super(`the switch answered ${explainError(errorName(body))}`);
    this.errorName = errorName(body);
  }
}

/** The connection ended before the answer came, so the outcome is unknown. */
export class DisconnectedError extends Error {}

export class NoBundlesError extends Error {}

const UNSUPPORTED: readonly ErrorName[] = [
  'OFPBRC_BAD_TYPE',
  'OFPBRC_BAD_MULTIPART',
  'OFPBRC_BAD_EXPERIMENTER',
  'OFPBRC_BAD_EXP_TYPE',
];

/** Whether an error means that the switch does not support the request at all. */
export function isUnsupported(error: unknown): boolean {
  return error instanceof SwitchError && UNSUPPORTED.includes(error.errorName);
}

/** Ignores the failure of a request for an optional feature, such as meters. */
export async function optional(request: Promise<void>): Promise<void> {
  try {
    await request;
  } catch (error) {
    if (!isUnsupported(error)) throw error;
  }
}
