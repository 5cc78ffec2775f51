import type { Layout } from '../codec/layout.js';
import { NICIRA_EXPERIMENTER } from '../constants.js';
import type { Prerequisite } from '../prerequisites.js';
import type { Pair, Span } from '../text/span.js';

/** One wire encoding of an action. Trailing padding is implied. */
export interface Form<T> {
  /** The action's type or, with an experimenter, its subtype. */
  readonly code: number;
  readonly experimenter?: number;
  /** Set if OpenFlow 1.3 does not define the form. Bytes that do not fit it are then passed through, not refused. */
  readonly isExtension?: true;
  readonly body: Layout<T>;
  /** Whether the form can express the whole action. The default is always. */
  holds?(action: T): boolean;
}

export interface ParseContext {
  /** The keyword as it was written. */
  readonly key: Span;
  /** Parses and encodes the actions nested in this one. */
  nested(pairs: readonly Pair[], place: 'ct' | 'clone'): Buffer;
}

/** An action's container in OpenDaylight's model, in which each member of the action is one leaf. */
export interface ActionLeaves<T> {
  readonly container: string;
  readonly leaves: Readonly<Partial<Record<keyof T, string>>>;
  /** The defaults of optional leaves. */
  readonly defaults?: Partial<T>;
}

/** The complete definition of one action. */
export interface ActionRow<T> {
  /** An action is sent in the first form that can express it. */
  readonly forms: readonly [Form<T>, ...Form<T>[]];
  /** Lower-case keywords. Rows that share one are tried in the table's order. */
  readonly keywords: readonly string[];
  /** Returning undefined leaves the text to the next row with that keyword. */
  parse(value: Span, context: ParseContext): NoInfer<T> | undefined;
  print(action: NoInfer<T>, printNested: (nested: Buffer) => string[]): string;
  /** What a packet needs for the action to have an effect. Since OpenFlow 1.1 the match must guarantee it. */
  readonly needs?: Prerequisite;
  /** What the match must guarantee in every version, besides the prerequisites of the fields that the action names. */
  requires?(action: NoInfer<T>): readonly (Prerequisite | false)[];
  /** Set if the action is allowed in `write_actions`. */
  readonly inSet?: true;
  /** A flow that uses the action. */
  readonly example: string;
  /** Set if OpenFlow defines the action, but Open vSwitch lacks it. */
  readonly notInOvs?: true;
}

/** If `yang` is only a container's name, the mapping is written by hand, and the type checker requires it. */
export function row<T, Yang extends string | ActionLeaves<NoInfer<T>> | undefined = undefined>(
  given: ActionRow<T> & { readonly yang?: Yang },
): ActionRow<T> & { readonly yang?: Yang } {
  return given;
}

export function nicira<T>(code: number, body: Layout<T>, holds?: (action: T) => boolean): Form<T> {
  return { code, experimenter: NICIRA_EXPERIMENTER, isExtension: true, body, holds };
}

/** The parser and printer of an action without arguments. */
export function bare(...keywords: [string, ...string[]]): Pick<ActionRow<object>, 'keywords' | 'parse' | 'print'> {
  return { keywords, parse: (value) => (value.isEmpty ? {} : value.expected('no argument')), print: () => keywords[0] };
}
