import { withActions } from '../openflow/action-walk.js';
import type { Action } from '../openflow/actions.js';
import type { Wire } from '../openflow/codec/batch.js';
import { fromWire, toWire, versionOfWire } from '../openflow/codec/batch.js';
import { NICIRA_EXPERIMENTER } from '../openflow/constants.js';
import type { Departure } from './datapath-actions.js';

// A trace shows nothing of a `controller` action that pauses, nor of what follows its clone or bucket. On a private
// switch the action is therefore replaced by a plain one and a recirculation that is not followed.

/** Every action that can pause contains these bytes, so most rules need not be decoded. */
const LONG_CONTROLLER_ACTION = '\x00\x00\x23\x20\x00\x25';
/** The controller id that marks the replacement action. */
const PAUSED_ID = 0xfffe;
const DEBUG_RECIRC: Action = {
  type: 'experimenter',
  experimenter: NICIRA_EXPERIMENTER,
  data: Buffer.from('00ff000000000000', 'hex'),
};

const unpaused = (action: Action): Action | Action[] =>
  action.type === 'nx_controller' && action.pause
    ? [{ ...action, pause: false, controllerId: PAUSED_ID }, DEBUG_RECIRC]
    : action;

export function withVisiblePauses(wire: Wire): Wire {
  const message = wire.includes(LONG_CONTROLLER_ACTION) ? fromWire(wire) : undefined;
  if (message?.type !== 'flow_mod') return wire;
  const instructions = message.instructions.map((each) => withActions(each, unpaused));
  return toWire({ ...message, instructions }, versionOfWire(wire));
}

/** Removes the recirculations that represent a pause. */
export const untilPauses = (departures: readonly Departure[]): Departure[] =>
  departures.filter(({ to }, index) => to !== 'recirculation' || departures[index - 1]?.controllerId !== PAUSED_ID);
