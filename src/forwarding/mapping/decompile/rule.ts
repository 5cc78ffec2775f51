import type { ModelData } from '../../../model/data.js';
import { withActions } from '../../../openflow/action-walk.js';
import type { Action } from '../../../openflow/actions.js';
import { versionOfWire } from '../../../openflow/codec/batch.js';
import { FlowFlag, MeterFlag, OPENFLOW_1_3 } from '../../../openflow/constants.js';
import { FIELDS } from '../../../openflow/fields.js';
import type { Instruction } from '../../../openflow/instructions.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import type { Group } from '../../../openflow/messages/group.js';
import type { Band, Meter } from '../../../openflow/messages/meter.js';
import { tunnelOptionInMod } from '../../../openflow/messages/tunnel-option.js';
import { flowIn, groupIn, loadsOf, writtenBy } from '../../../openflow/versions.js';
import { decodeRule, formatRule, type Rule } from '../../rules/rule.js';
import { GROUP_TYPES } from '../compile/group.js';
import { tunnelOptionData } from '../compile/tunnel-option.js';
import { actionList } from './actions.js';
import { matchData } from './match.js';
import { numberedList, Omissions } from './omissions.js';

function flagNames(flags: number, table: Readonly<Record<string, number>>): string[] {
  return Object.keys(table).filter((name) => flags & (table[name] as number));
}

function instructionData(instruction: Instruction, omissions: Omissions): ModelData | undefined {
  switch (instruction.type) {
    case 'apply_actions':
    case 'write_actions':
      return { [instruction.type.replace('_', '-')]: { action: actionList(instruction.actions, omissions) } };
    case 'clear_actions':
      return { 'clear-actions': {} };
    case 'meter':
      return { meter: { 'meter-id': instruction.meterId } };
    case 'write_metadata':
      return { 'write-metadata': { metadata: instruction.metadata, 'metadata-mask': instruction.mask } };
    case 'goto_table':
      return { 'go-to-table': { table_id: instruction.tableId } };
    default:
      return omissions.omit();
  }
}

/** OpenFlow 1.5 reads a load back as a `set_field`, and the model can set some fields only by a load. */
export function withModelLoads(action: Action): Action | Action[] {
  const written = action.type === 'set_field' ? writtenBy(action) : undefined;
  const { leaf, prefix } = (written && FIELDS[written.field].yang) ?? {};
  return !written || leaf || prefix || written.field === 'vlan_vid' ? action : loadsOf(written);
}

function flowData(given: Flow, version: number, omissions: Omissions): ModelData {
  const older = version === OPENFLOW_1_3 ? undefined : flowIn(given, OPENFLOW_1_3);
  const flow = older
    ? { ...older, instructions: older.instructions.map((each) => withActions(each, withModelLoads)) }
    : given;
  if (flow.importance) omissions.omit();
  const instruction = numberedList(
    'order',
    flow.instructions.map((each) => instructionData(each, omissions)),
  );
  return {
    table_id: flow.tableId,
    priority: flow.priority,
    'idle-timeout': flow.idleTimeout,
    'hard-timeout': flow.hardTimeout,
    cookie: flow.cookie,
    cookie_mask: 0n,
    flags: flagNames(flow.flags, FlowFlag).join(' '),
    match: flow.match.length > 0 ? matchData(flow.match, omissions) : undefined,
    instructions: instruction && { instruction },
  };
}

function groupData(group: Group, version: number, omissions: Omissions): ModelData {
  const given =
    version === OPENFLOW_1_3
      ? group.buckets
      : groupIn(group, OPENFLOW_1_3).buckets.map((each) => withActions(each, withModelLoads));
  // The model keeps buckets in the order of their ids.
  const hasIds = given.every(({ bucketId = -1 }, index) => bucketId > (given[index - 1]?.bucketId ?? -1));
  const isShuffled = version !== OPENFLOW_1_3 && !hasIds;
  if (group.selection || group.properties || isShuffled || given.some(({ properties }) => properties)) omissions.omit();
  const buckets = given.map(({ bucketId, weight, watchPort, watchGroup, actions }) => ({
    ...(hasIds && { 'bucket-id': bucketId }),
    weight,
    watch_port: watchPort,
    watch_group: watchGroup,
    action: actionList(actions, omissions),
  }));
  return {
    'group-id': group.groupId,
    'group-type': GROUP_TYPES[group.groupType] ?? omissions.omit(),
    buckets: { bucket: numberedList('bucket-id', buckets) },
  };
}

function bandData(band: Band, omissions: Omissions): ModelData | undefined {
  if (band.type === 'unknown') return omissions.omit();
  const kind = band.type.replace('_', '-');
  return {
    'meter-band-types': { flags: `ofpmbt-${kind}` },
    'band-rate': band.rate,
    'band-burst-size': band.burstSize,
    [`${kind}-rate`]: band.rate,
    [`${kind}-burst-size`]: band.burstSize,
    prec_level: band.type === 'dscp_remark' ? band.precedenceLevel : undefined,
    experimenter: band.type === 'experimenter' ? band.experimenter : undefined,
  };
}

function meterData(meter: Meter, omissions: Omissions): ModelData {
  return {
    'meter-id': meter.meterId,
    flags: flagNames(meter.flags, MeterFlag)
      .map((name) => `meter-${name.toLowerCase()}`)
      .join(' '),
    'meter-band-headers': {
      'meter-band-header': numberedList(
        'band-id',
        meter.bands.map((band) => bandData(band, omissions)),
      ),
    },
  };
}

/** Returns a rule as the inventory shows it. The caller adds a flow's id. */
export function ruleData(rule: Rule): ModelData {
  const omissions = new Omissions();
  const message = decodeRule(rule);
  if (message.type === 'experimenter') return tunnelOptionData(tunnelOptionInMod(message));
  const version = versionOfWire(rule.wire);
  const data =
    message.type === 'flow_mod'
      ? flowData(message, version, omissions)
      : message.type === 'group_mod'
        ? groupData(message, version, omissions)
        : meterData(message, omissions);
  if (!omissions.any) return data;
  const text = formatRule(rule);
  return { ...data, unmodelled: text, text };
}
