import { formatHex } from './addresses.js';
import { CodecError, paddingTo8, Reader, Writer } from './bytes.js';
import { Port, portName } from './constants.js';
import { NEEDS_IP, NEEDS_MPLS, NEEDS_PBB, NEEDS_VLAN, type Prerequisite } from './fields.js';
import { type Layout, list, pad, rest, struct, tlv, type Unknown, u8, u16, u32, type Variant } from './layout.js';
import { type MatchField, matchField } from './match.js';
import {
  decodeNicira,
  encodeNicira,
  formatNicira,
  isNiciraAction,
  NICIRA_EXPERIMENTER,
  type NiciraAction,
} from './nicira.js';
import { formatFieldName, formatFieldValue } from './notation.js';

interface ActionRow<T> {
  readonly code: number;
  readonly body: Layout<T>;
  /** What the packet must be known to have. */
  readonly needs?: Prerequisite;
  print(action: T): string;
}

function row<T>(code: number, body: Layout<T>, print: (action: T) => string, needs?: Prerequisite): ActionRow<T> {
  return { code, body, print, needs };
}

const nothing = struct({ _pad: pad(4) });
const withEthertype = struct({ ethertype: u16, _pad: pad(2) });
const withTtl = struct({ ttl: u8, _pad: pad(3) });

/** The padding is inside the action's length, and aligns the action with its four-byte header. */
const setFieldBody: Layout<{ readonly field: MatchField }> = {
  read(reader: Reader): { field: MatchField } {
    const field = matchField.read(reader);
    reader.skip(reader.remaining);
    return { field };
  },
  write(writer: Writer, { field }: { field: MatchField }): void {
    const start = writer.length - 4;
    matchField.write(writer, field);
    writer.zeros(paddingTo8(writer.length - start));
  },
};

function printOutput({ port, maxLength }: { port: number; maxLength: number }): string {
  if (port === Port.CONTROLLER) return `CONTROLLER:${maxLength}`;
  return port > Port.MAX ? portName(port) : `output:${port}`;
}

const ACTION_ROWS = {
  output: row(0, struct({ port: u32, maxLength: u16, _pad: pad(6) }), printOutput),
  copy_ttl_out: row(11, nothing, () => 'copy_ttl_out'),
  copy_ttl_in: row(12, nothing, () => 'copy_ttl_in'),
  set_mpls_ttl: row(15, withTtl, ({ ttl }) => `set_mpls_ttl(${ttl})`, NEEDS_MPLS),
  dec_mpls_ttl: row(16, nothing, () => 'dec_mpls_ttl', NEEDS_MPLS),
  push_vlan: row(17, withEthertype, ({ ethertype }) => `push_vlan:${formatHex(ethertype, 4)}`),
  pop_vlan: row(18, nothing, () => 'pop_vlan', NEEDS_VLAN),
  push_mpls: row(19, withEthertype, ({ ethertype }) => `push_mpls:${formatHex(ethertype, 4)}`),
  pop_mpls: row(20, withEthertype, ({ ethertype }) => `pop_mpls:${formatHex(ethertype, 4)}`, NEEDS_MPLS),
  set_queue: row(21, struct({ queueId: u32 }), ({ queueId }) => `set_queue:${queueId}`),
  group: row(22, struct({ groupId: u32 }), ({ groupId }) => `group:${groupId}`),
  set_nw_ttl: row(23, withTtl, ({ ttl }) => `mod_nw_ttl:${ttl}`, NEEDS_IP),
  dec_nw_ttl: row(24, nothing, () => 'dec_ttl', NEEDS_IP),
  set_field: row(25, setFieldBody, ({ field }) => `set_field:${formatFieldValue(field)}->${formatFieldName(field)}`),
  push_pbb: row(26, withEthertype, ({ ethertype }) => `push_pbb:${formatHex(ethertype, 4)}`),
  pop_pbb: row(27, nothing, () => 'pop_pbb', NEEDS_PBB),
  experimenter: row(
    0xffff,
    struct({ experimenter: u32, data: rest }),
    ({ experimenter, data }) => `experimenter(${formatHex(experimenter)}:${data.toString('hex')})`,
  ),
};

export type Action = Variant<typeof ACTION_ROWS> | Unknown | NiciraAction;

const standardAction = tlv(ACTION_ROWS);

export const actions: Layout<readonly Action[]> = list({
  read(reader: Reader): Action {
    const action = standardAction.read(reader);
    const isNicira = action.type === 'experimenter' && action.experimenter === NICIRA_EXPERIMENTER;
    return (isNicira && decodeNicira(action.data)) || action;
  },
  write(writer: Writer, action: Action): void {
    const start = writer.length;
    standardAction.write(
      writer,
      isNiciraAction(action)
        ? { type: 'experimenter', experimenter: NICIRA_EXPERIMENTER, data: encodeNicira(action) }
        : action,
    );
    if (paddingTo8(writer.length - start) > 0) throw new CodecError("an action's length must be a multiple of 8");
  },
});

/** For the actions inside `nx_conntrack`. */
export function encodeActions(all: readonly Action[]): Buffer {
  const writer = new Writer();
  actions.write(writer, all);
  return writer.finish();
}

export function decodeActions(data: Buffer): readonly Action[] {
  return actions.read(new Reader(data));
}

export function actionCode(action: Action): number {
  if (action.type === 'unknown') return action.code;
  return ACTION_ROWS[isNiciraAction(action) ? 'experimenter' : action.type].code;
}

export function actionPrerequisite(action: Action): Prerequisite | undefined {
  if (action.type === 'nx_conntrack') return NEEDS_IP;
  return action.type === 'unknown' || isNiciraAction(action) ? undefined : ACTION_ROWS[action.type].needs;
}

export function formatAction(action: Action): string {
  if (action.type === 'unknown') return `unknown(${action.code}:${action.data.toString('hex')})`;
  if (isNiciraAction(action)) return formatNicira(action, (nested) => decodeActions(nested).map(formatAction));
  const { print }: Pick<ActionRow<object>, 'print'> = ACTION_ROWS[action.type];
  return print(action);
}

export function formatActions(all: readonly Action[]): string {
  return all.map(formatAction).join(',');
}
