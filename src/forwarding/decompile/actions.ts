import type { Action } from '../../openflow/actions.js';
import { portName } from '../../openflow/constants.js';
import { isNiciraAction } from '../../openflow/nicira.js';
import type { DataObject } from '../../yang/data.js';
import type { KeyedList } from '../../yang/keyed-list.js';
import { matchData } from './match.js';
import { niciraData } from './nicira.js';
import { numberedList, type Omissions } from './omissions.js';

function actionData(action: Action, omissions: Omissions): DataObject | undefined {
  if (isNiciraAction(action)) return niciraData(action, omissions);
  const name = action.type.replaceAll('_', '-');
  switch (action.type) {
    case 'output':
      return { 'output-action': { 'output-node-connector': portName(action.port), 'max-length': action.maxLength } };
    case 'group':
      return { 'group-action': { 'group-id': action.groupId } };
    case 'set_queue':
      return { 'set-queue-action': { 'queue-id': action.queueId } };
    case 'set_field':
      return { 'set-field': matchData([action.field], omissions, { extensions: false }) };
    case 'set_mpls_ttl':
      return { 'set-mpls-ttl-action': { 'mpls-ttl': action.ttl } };
    case 'set_nw_ttl':
      return { 'set-nw-ttl-action': { 'nw-ttl': action.ttl } };
    case 'push_vlan':
    case 'push_mpls':
    case 'pop_mpls':
    case 'push_pbb':
      return { [`${name}-action`]: { 'ethernet-type': action.ethertype } };
    case 'pop_vlan':
    case 'pop_pbb':
      return { [`${name}-action`]: {} };
    case 'dec_mpls_ttl':
    case 'dec_nw_ttl':
    case 'copy_ttl_in':
    case 'copy_ttl_out':
      return { [name]: {} };
    case 'experimenter':
    case 'unknown':
      return omissions.omit();
  }
}

export function actionList(actions: readonly Action[], omissions: Omissions): KeyedList | undefined {
  return numberedList(
    'order',
    actions.map((action) => actionData(action, omissions)),
  );
}
