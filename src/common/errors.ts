/** A failure whose message tells the user all that there is to know, so that it is shown without a stack. */
export class UserError extends Error {}
