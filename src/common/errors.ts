/** An error whose message tells the user everything they need, so it is shown without a stack trace. */
export class UserError extends Error {}
