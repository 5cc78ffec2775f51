import type { Layout } from '../codec/layout.js';
import { NICIRA_EXPERIMENTER } from '../constants.js';
import type { Prerequisite } from '../prerequisites.js';
import type { Pair, Span } from '../text/span.js';

/** One way in which an action goes on the wire. Trailing padding is implied. */
export interface Form<T> {
  /** The action's type, or with an experimenter its subtype. */
  readonly code: number;
  readonly experimenter?: number;
  /** OpenFlow 1.3 does not define it, so bytes that do not fit it are no fault, and pass through. */
  readonly isExtension?: true;
  readonly body: Layout<T>;
  /** Whether it has room for all of an action. Always, unless stated. */
  holds?(action: T): boolean;
}

export interface ParseContext {
  /** The keyword, as it was written. */
  readonly key: Span;
  /** Parses and encodes the actions that stand inside this one. */
  nested(pairs: readonly Pair[], place: 'ct' | 'clone'): Buffer;
}

/** The container of an action in OpenDaylight's model, where each member of the action is one leaf of it. */
export interface ActionLeaves<T> {
  readonly container: string;
  readonly leaves: Readonly<Partial<Record<keyof T, string>>>;
  /** For leaves that may be left out. */
  readonly defaults?: Partial<T>;
}

/** All that is known of one action. */
export interface ActionRow<T> {
  /** The first that holds an action is the one it is sent in. */
  readonly forms: readonly [Form<T>, ...Form<T>[]];
  /** In lower case. Rows that share one are tried in the table's order. */
  readonly keywords: readonly string[];
  /** Undefined leaves the text to the next row with that keyword. */
  parse(value: Span, context: ParseContext): NoInfer<T> | undefined;
  print(action: NoInfer<T>, printNested: (nested: Buffer) => string[]): string;
  /** What a packet needs for the action to do anything. Since OpenFlow 1.1 the match has to guarantee it. */
  readonly needs?: Prerequisite;
  /** What the match has to guarantee in every version, beside the prerequisites of the fields that the action names. */
  requires?(action: NoInfer<T>): readonly (Prerequisite | false)[];
  /** It may stand in `write_actions`. */
  readonly inSet?: true;
  /** A flow that has it. */
  readonly example: string;
  /** OpenFlow has it, and Open vSwitch does not. */
  readonly notInOvs?: true;
}

/** A `yang` that is only the container's name stands for a hand-written mapping, which the type checker then demands. */
export function row<T, Yang extends string | ActionLeaves<NoInfer<T>> | undefined = undefined>(
  given: ActionRow<T> & { readonly yang?: Yang },
): ActionRow<T> & { readonly yang?: Yang } {
  return given;
}

export function nicira<T>(code: number, body: Layout<T>, holds?: (action: T) => boolean): Form<T> {
  return { code, experimenter: NICIRA_EXPERIMENTER, isExtension: true, body, holds };
}

/** The text of an action that takes no argument. */
export function bare(...keywords: [string, ...string[]]): Pick<ActionRow<object>, 'keywords' | 'parse' | 'print'> {
  return { keywords, parse: (value) => (value.isEmpty ? {} : value.expected('no argument')), print: () => keywords[0] };
}
