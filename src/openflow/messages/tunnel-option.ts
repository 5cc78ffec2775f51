import { decoded, encoded, list, named, pad, struct, u8, u16, type ValueOf } from '../codec/layout.js';
import { NICIRA_EXPERIMENTER } from '../constants.js';
import type { Message, MessageOf } from './message.js';

// Open vSwitch's TLV map, which binds each Geneve option to one of the `tun_metadata` fields.

export const OPTION_COUNT = 64;
export const MAX_OPTION_BYTES = 124;

const option = struct({ optionClass: u16, optionType: u8, length: u8, index: u16, _pad: pad(2) });
const mod = struct({ command: named(u16, ['add', 'delete', 'clear']), _pad: pad(6), options: list(option) });
const reply = struct({ _limits: pad(16), options: list(option) });

export type TunnelOption = ValueOf<typeof option>;

const ExpType = { MOD: 24, REQUEST: 25 } as const;

function niciraMessage(expType: number, data: Buffer): Message {
  return { type: 'experimenter', experimenter: NICIRA_EXPERIMENTER, expType, data };
}

export const TUNNEL_OPTIONS_REQUEST: Message = niciraMessage(ExpType.REQUEST, Buffer.of());

export function tunnelOptionMod(command: 'add' | 'delete', value: TunnelOption): Message {
  return niciraMessage(ExpType.MOD, encoded(mod, { command, options: [value] }));
}

export const tunnelOptionInMod = ({ data }: MessageOf<'experimenter'>): TunnelOption =>
  decoded(mod, data).options[0] as TunnelOption;
export const tunnelOptionsInReply = ({ data }: MessageOf<'experimenter'>): readonly TunnelOption[] =>
  decoded(reply, data).options;
