import { CONNTRACK_ROWS } from './actions/conntrack.js';
import { CONTROL_ROWS } from './actions/control.js';
import { CONTROLLER_ROWS } from './actions/controller.js';
import { ENCAP_ROWS } from './actions/encap.js';
import { FIELD_WRITE_ROWS } from './actions/field-writes.js';
import { HASHING_ROWS } from './actions/hashing.js';
import { HEADER_ROWS } from './actions/headers.js';
import { LEARN_ROWS } from './actions/learn.js';
import { OUTPUT_ROWS } from './actions/output.js';
import type { ActionLeaves, ActionRow, Form } from './actions/row.js';
import { SAMPLE_ROWS } from './actions/sample.js';
import { formatHex } from './addresses.js';
import { CodecError, paddingTo8, Reader, unlessMalformed, Writer } from './codec/bytes.js';
import { decoded, encoded, type Layout, list, type Unknown } from './codec/layout.js';
import { NICIRA_EXPERIMENTER } from './constants.js';

/** The table of actions. Their wire forms are the same in every version, and `versions.ts` chooses which to send. */
const ACTION_ROWS = {
  ...CONTROLLER_ROWS,
  ...SAMPLE_ROWS,
  ...OUTPUT_ROWS,
  ...HASHING_ROWS,
  ...HEADER_ROWS,
  ...ENCAP_ROWS,
  ...FIELD_WRITE_ROWS,
  ...CONNTRACK_ROWS,
  ...CONTROL_ROWS,
  ...LEARN_ROWS,
};

type ActionRows = typeof ACTION_ROWS;
export type ActionType = keyof ActionRows;

export type KnownAction = {
  [Type in ActionType]: ActionRows[Type] extends ActionRow<infer Members>
    ? Members & {
        readonly type: Type;
        /** The index of the action's wire form in its row, if that is not the first form that fits. */
        readonly form?: number;
      }
    : never;
}[ActionType];

/** An action without a row in the table. Its bytes are passed through. */
export type OpaqueAction =
  Unknown | { readonly type: 'experimenter'; readonly experimenter: number; readonly data: Buffer };

/** A decoded action. The types that begin with `nx_` are Open vSwitch's extensions. */
export type Action = KnownAction | OpaqueAction;
export type ActionOf<Type extends Action['type']> = Extract<Action, { type: Type }>;

/** The actions whose mapping to OpenDaylight's model is written by hand. */
export type IrregularType = {
  [Type in ActionType]: [ActionRows[Type]['yang']] extends [undefined]
    ? never
    : ActionRows[Type]['yang'] extends string | undefined
      ? Type
      : never;
}[ActionType];

type AnyRow = ActionRow<object> & { readonly yang?: string | ActionLeaves<Record<string, unknown>> };
export const ACTIONS = ACTION_ROWS as unknown as Readonly<Record<ActionType, AnyRow>>;
export const ACTION_TYPES = Object.keys(ACTIONS) as readonly ActionType[];

/** The limit that Open vSwitch applies to text. */
export const MAX_NESTING = 100;
export const EXPERIMENTER = 0xffff;

const formKey = (experimenter: number | undefined, code: number): number => ((experimenter ?? -1) + 1) * 0x10000 + code;
const FORMS: ReadonlyMap<number, { type: ActionType; form: Form<object>; index: number }> = new Map(
  ACTION_TYPES.flatMap((type) =>
    ACTIONS[type].forms.map((form, index) => [formKey(form.experimenter, form.code), { type, form, index }]),
  ),
);

export const isOpaque = (action: Action): action is OpaqueAction =>
  action.type === 'unknown' || action.type === 'experimenter';

function usualForm(action: KnownAction): number {
  const row = ACTIONS[action.type] as AnyRow | undefined;
  if (!row) throw new CodecError(`there is no type "${action.type}"`);
  if (row.forms.length === 1 && !row.forms[0].holds) return 0;
  return row.forms.findIndex((form) => form.holds?.(action) ?? true);
}

export function formOf(action: KnownAction): Form<object> {
  const usual = usualForm(action);
  return ACTIONS[action.type].forms[action.form ?? usual] as Form<object>;
}

function writeBody(writer: Writer, form: Form<object>, action: object): void {
  const start = writer.length;
  if (form.experimenter !== undefined) {
    writer.uint(4, form.experimenter);
    writer.uint(2, form.code);
  }
  form.body.write(writer, action);
  writer.zeros(paddingTo8(4 + writer.length - start));
}

/** The offset of the nested actions inside a Nicira action, by subtype. */
const NESTED_AT: ReadonlyMap<number, number> = new Map([
  [CONNTRACK_ROWS.nx_conntrack.forms[0].code, 24],
  [CONTROL_ROWS.nx_clone.forms[0].code, 16],
]);

/** Checks only the length fields, so that a truncated or endlessly nested list is never decoded. */
function isWellNested(data: Buffer, depth: number = 1): boolean {
  for (let at = 0, length = 0; at < data.length; at += length) {
    length = at + 8 <= data.length ? data.readUInt16BE(at + 2) : 0;
    if (length === 0 || length % 8 !== 0 || at + length > data.length) return false;
    const isNicira =
      length > 8 && data.readUInt16BE(at) === EXPERIMENTER && data.readUInt32BE(at + 4) === NICIRA_EXPERIMENTER;
    const nestedAt = isNicira ? NESTED_AT.get(data.readUInt16BE(at + 8)) : undefined;
    if (nestedAt === undefined) continue;
    if (depth >= MAX_NESTING || !isWellNested(data.subarray(at + nestedAt, at + length), depth + 1)) return false;
  }
  return true;
}

/** Returns undefined unless encoding the decoded action gives exactly these bytes again. */
function readExtension(code: number, data: Buffer): KnownAction | undefined {
  const reader = new Reader(data);
  const found = FORMS.get(code === EXPERIMENTER ? formKey(reader.uint(4), reader.uint(2)) : code);
  if (!found) return undefined;
  const action = Object.assign(found.form.body.read(reader), { type: found.type }) as KnownAction;
  const writer = new Writer();
  writeBody(writer, found.form, action);
  if (!writer.finish().equals(data) || ('nested' in action && !isWellNested(action.nested))) return undefined;
  return found.index === usualForm(action) ? action : { ...action, form: found.index };
}

function opaque(code: number, data: Buffer): OpaqueAction {
  if (code !== EXPERIMENTER) return { type: 'unknown', code, data };
  return { type: 'experimenter', experimenter: new Reader(data).uint(4), data: data.subarray(4) };
}

export const action: Layout<Action> = {
  read(reader: Reader): Action {
    const code = reader.uint(2);
    const body = reader.take(reader.uint(2) - 4);
    const standard = FORMS.get(code);
    if (!standard || standard.form.isExtension) {
      const data = body.bytes();
      return unlessMalformed(() => readExtension(code, data)) ?? opaque(code, data);
    }
    const members = standard.form.body.read(body);
    body.expectEnd();
    return Object.assign(members, { type: standard.type }) as KnownAction;
  },
  write(writer: Writer, value: Action): void {
    const start = writer.length;
    if (isOpaque(value)) {
      writer.uint(2, value.type === 'unknown' ? value.code : EXPERIMENTER);
      writer.zeros(2);
      if (value.type === 'experimenter') writer.uint(4, value.experimenter);
      writer.bytes(value.data);
      if (paddingTo8(writer.length - start) > 0) throw new CodecError("an action's length must be a multiple of 8");
    } else {
      const form = formOf(value);
      writer.uint(2, form.experimenter === undefined ? form.code : EXPERIMENTER);
      writer.zeros(2);
      writeBody(writer, form, value);
    }
    writer.patchLength(start + 2, start);
  },
};

export const actions: Layout<readonly Action[]> = list(action);

/** Encodes the actions inside `nx_conntrack` and `nx_clone`. */
export const encodeActions = (all: readonly Action[]): Buffer => encoded(actions, all);

/** A small cache: several passes in a row decode the nested actions of one rule, whose bytes never change. */
const lastDecoded: { readonly data: Buffer; readonly actions: readonly Action[] }[] = [];
const KEPT_DECODINGS = 4;

/** A malformed nested action stays as bytes, because the enclosing action has already been accepted. */
export function decodeActions(data: Buffer): readonly Action[] {
  const known = lastDecoded.find((each) => each.data === data);
  if (known) return known.actions;
  const all: Action[] = [];
  for (const reader = new Reader(data); reader.remaining > 0; ) {
    const bytes = reader.bytes(data.readUInt16BE(data.length - reader.remaining + 2));
    all.push(unlessMalformed(() => decoded(action, bytes)) ?? opaque(bytes.readUInt16BE(), bytes.subarray(4)));
  }
  if (lastDecoded.unshift({ data, actions: all }) > KEPT_DECODINGS) lastDecoded.pop();
  return all;
}

/** Returns an action as raw bytes, whether or not the table knows it. */
export function opaqueAction(value: Action): OpaqueAction {
  const bytes = encoded(action, value);
  return opaque(bytes.readUInt16BE(), bytes.subarray(4));
}

export function formatAction(value: Action): string {
  if (value.type === 'unknown') return `unknown(${value.code}:${value.data.toString('hex')})`;
  if (value.type === 'experimenter')
    return `experimenter(${formatHex(value.experimenter)}:${value.data.toString('hex')})`;
  return ACTIONS[value.type].print(value, (nested) => decodeActions(nested).map(formatAction));
}

export function formatActions(all: readonly Action[]): string {
  return all.map(formatAction).join(',');
}
