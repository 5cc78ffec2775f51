import {
  empty,
  findProperty,
  type Layout,
  mapped,
  pad,
  properties,
  rest,
  struct,
  u8,
  u16,
  u32,
} from '../codec/layout.js';
import { flag, joined, readArguments, type Span } from '../text/span.js';
import { hexBytes, printDotted, uint16, uint32 } from '../text/values.js';
import { nicira, row } from './row.js';

// Actions that send a packet to a controller.

export const WHOLE_PACKET = 0xffff;

export interface ControllerAction {
  readonly maxLength: number;
  readonly controllerId: number;
  readonly reason: number;
  readonly userdata: Buffer;
  readonly pause: boolean;
  /** 0 means no meter. */
  readonly meterId: number;
}

const REASONS = ['no_match', 'action', 'invalid_ttl', 'action_set', 'group', 'packet_out'];
const DEFAULTS: ControllerAction = {
  maxLength: WHOLE_PACKET,
  controllerId: 0,
  reason: REASONS.indexOf('action'),
  userdata: Buffer.of(),
  pause: false,
  meterId: 0,
};

const isShort = ({ userdata, pause, meterId }: ControllerAction): boolean =>
  userdata.length === 0 && !pause && meterId === 0;

/** Whether a plain output to the controller port expresses the whole action. */
export function isPlainOutput(action: ControllerAction): boolean {
  return isShort(action) && action.controllerId === 0 && action.reason === DEFAULTS.reason;
}

const shortForm: Layout<ControllerAction> = mapped(
  struct({ maxLength: u16, controllerId: u16, reason: u8 }),
  (given) => ({ ...DEFAULTS, ...given }),
  (action) => action,
);

const padded16 = struct({ value: u16, _pad: pad(2) });
const PROPERTY_ROWS = {
  maxLength: { code: 0, body: padded16 },
  controllerId: { code: 1, body: padded16 },
  reason: { code: 2, body: struct({ value: u8 }) },
  userdata: { code: 3, body: struct({ value: rest }) },
  pause: { code: 4, body: empty },
  meterId: { code: 5, body: struct({ value: u32 }) },
};

/** The long form has a property for each member that differs from its default. */
const longForm: Layout<ControllerAction> = mapped(
  struct({ _pad: pad(6), all: properties(PROPERTY_ROWS) }),
  ({ all }) => ({
    maxLength: findProperty(all, 'maxLength')?.value ?? DEFAULTS.maxLength,
    controllerId: findProperty(all, 'controllerId')?.value ?? DEFAULTS.controllerId,
    reason: findProperty(all, 'reason')?.value ?? DEFAULTS.reason,
    userdata: findProperty(all, 'userdata')?.value ?? DEFAULTS.userdata,
    pause: findProperty(all, 'pause') !== undefined,
    meterId: findProperty(all, 'meterId')?.value ?? DEFAULTS.meterId,
  }),
  (action) => {
    const numbers = (...types: ('maxLength' | 'controllerId' | 'reason' | 'meterId')[]) =>
      types.filter((type) => action[type] !== DEFAULTS[type]).map((type) => ({ type, value: action[type] }));
    const userdata = action.userdata.length > 0 ? [{ type: 'userdata', value: action.userdata } as const] : [];
    const pause = action.pause ? [{ type: 'pause' } as const] : [];
    return { all: [...numbers('maxLength', 'controllerId', 'reason'), ...userdata, ...pause, ...numbers('meterId')] };
  },
);

export function parseController(span: Span): ControllerAction {
  if (/^\d/.test(span.text)) return { ...DEFAULTS, maxLength: uint16(span) };
  const reason = (value: Span): number => value.oneOf(REASONS);
  const given = readArguments(span, {
    reason,
    max_len: uint16,
    id: uint16,
    userdata: hexBytes,
    pause: flag,
    meter_id: uint32,
  });
  const { max_len: maxLength = WHOLE_PACKET, id: controllerId = 0, meter_id: meterId = 0, ...others } = given;
  return { ...DEFAULTS, ...others, maxLength, controllerId, meterId };
}

function printController(action: ControllerAction): string {
  const { maxLength, controllerId, reason, userdata, pause, meterId } = action;
  if (isPlainOutput(action)) return `CONTROLLER:${maxLength}`;
  return `controller(${joined([
    reason !== DEFAULTS.reason && `reason=${REASONS[reason] ?? reason}`,
    maxLength !== WHOLE_PACKET && `max_len=${maxLength}`,
    controllerId && `id=${controllerId}`,
    userdata.length && `userdata=${printDotted(userdata)}`,
    pause && 'pause',
    meterId && `meter_id=${meterId}`,
  ])})`;
}

export const CONTROLLER_ROWS = {
  nx_controller: row({
    forms: [nicira(20, shortForm, isShort), nicira(37, longForm)],
    keywords: ['controller'],
    parse(value: Span) {
      const action = parseController(value);
      return isPlainOutput(action) ? undefined : action;
    },
    print: printController,
    example: 'actions=controller(reason=no_match,id=7),controller(max_len=64,userdata=00.01.fe,pause,meter_id=1)',
  }),
};
