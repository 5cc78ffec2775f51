// Finds the features that a rule uses and a switch reports as unsupported. What the switch does not report counts as
// supported.

import { ACTIONS, type Action, formOf, isOpaque } from '../../openflow/actions.js';
import { findProperty } from '../../openflow/codec/layout.js';
import { GroupId, GroupType, MeterFlag, Port } from '../../openflow/constants.js';
import { OxmClass } from '../../openflow/fields/row.js';
import { FIELDS, type FieldName, fieldWithCode } from '../../openflow/fields.js';
import { instructionCode } from '../../openflow/instructions.js';
import type { GroupFeatures, MeterFeatures, ReportedLimits, TableFeatures } from '../../openflow/limits.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { Group } from '../../openflow/messages/group.js';
import type { Meter } from '../../openflow/messages/meter.js';
import type { FieldId } from '../../openflow/messages/table.js';
import { decodeRule, type Rule } from '../rules/rule.js';

export const GROUP_TYPE_NAMES: readonly string[] = ['all', 'select', 'indirect', 'fast_failover'];
const GroupCapability = { SELECT_WEIGHT: 1, SELECT_LIVENESS: 2, CHAINING: 4 } as const;
const BAND_TYPES: Readonly<Record<string, number>> = { drop: 1, dscp_remark: 2 };
const EXPERIMENTER = 0xffff;
/** The code of `OFPAT_POP_PBB`. Open vSwitch lists no later action, although it supports them. */
const LAST_ACTION_OF_1_3 = 27;
const HAS_MASK = 0x100;

const hasBit = (bits: number, index: number): boolean => index < 32 && ((bits >>> index) & 1) === 1;

/** Caches, for each list of fields in a table's features, whether each field can be masked. */
const listedFields: WeakMap<readonly FieldId[], ReadonlyMap<FieldName, boolean>> = new WeakMap();

function fieldsIn(ids: readonly FieldId[]): ReadonlyMap<FieldName, boolean> {
  const known = listedFields.get(ids);
  if (known) return known;
  const fields = new Map<FieldName, boolean>();
  // A switch that marks no field as maskable is assumed not to use that bit.
  const tellsMasks = ids.some(({ header }) => header & HAS_MASK);
  for (const { header } of ids) {
    const name = fieldWithCode(header >>> 16, (header >>> 9) & 0x7f)?.name;
    if (name) fields.set(name, fields.get(name) || !tellsMasks || (header & HAS_MASK) !== 0);
  }
  listedFields.set(ids, fields);
  return fields;
}

function isReportedReliably(field: FieldName, { isOpenVswitch }: ReportedLimits): boolean {
  return !isOpenVswitch || FIELDS[field].oxmClass === OxmClass.BASIC;
}

/** Lists the unsupported actions. `isListed` gets an action's wire code, which is the same for all extensions. */
function unsupportedActions(
  actions: readonly Action[],
  isListed: (code: number) => boolean,
  limits: ReportedLimits,
): string[] {
  return actions.flatMap((action) => {
    if (isOpaque(action)) return [];
    const form = formOf(action);
    const code = form.experimenter === undefined ? form.code : EXPERIMENTER;
    if (isListed(code) || (limits.isOpenVswitch && code > LAST_ACTION_OF_1_3)) return [];
    return `the action ${action.type.startsWith('nx_') ? (ACTIONS[action.type].keywords[0] ?? action.type) : action.type}`;
  });
}

/** Table ids need not be consecutive, so a complete list of them takes precedence over the table count. */
function hasTable(id: number, { tableCount, tables }: ReportedLimits): boolean {
  if (tables?.ids.has(id)) return true;
  const isWhole = tables !== undefined && tables.ids.size >= Math.max(1, tableCount);
  return !isWhole && (tableCount === 0 || id < tableCount);
}

function unsupportedByTable(flow: Flow, { properties }: TableFeatures, limits: ReportedLimits): string[] {
  const isEmpty = (property: (typeof properties)[number]): boolean =>
    Object.values(property).some((value) => Array.isArray(value) && value.length === 0);
  if (properties.every(isEmpty)) return [];
  const isMiss = flow.priority === 0 && flow.match.length === 0;
  // A switch leaves out a table-miss property when it equals the property for other flows.
  const listOf = <T extends 'instructions' | 'next_tables' | `${'write' | 'apply'}_${'actions' | 'setfield'}`>(
    type: T,
  ) => (isMiss ? findProperty(properties, `${type}_miss` as T) : undefined) ?? findProperty(properties, type);
  const unsupported: string[] = [];

  const matchable = findProperty(properties, 'match')?.fields;
  for (const each of flow.match) {
    if (!matchable || each.field === 'unknown' || !isReportedReliably(each.field, limits)) continue;
    const { names, allOnes } = FIELDS[each.field];
    const takesMask = fieldsIn(matchable).get(each.field);
    if (takesMask === undefined) unsupported.push(`a match on ${names[0]}`);
    else if (!takesMask && (each.mask ?? allOnes) !== allOnes) unsupported.push(`a mask on ${names[0]}`);
  }

  for (const instruction of flow.instructions) {
    if (listOf('instructions')?.ids.every(({ code }) => code !== instructionCode(instruction)))
      unsupported.push(`the instruction ${instruction.type}`);
    else if (
      instruction.type === 'goto_table' &&
      listOf('next_tables')?.tableIds.includes(instruction.tableId) === false
    )
      unsupported.push(`goto_table:${instruction.tableId}`);
    else if ('actions' in instruction) {
      const way = instruction.type === 'write_actions' ? 'write' : 'apply';
      const [ids, settable] = [listOf(`${way}_actions`)?.ids, listOf(`${way}_setfield`)?.fields];
      const actions = unsupportedActions(
        instruction.actions,
        (code) => ids?.some((id) => id.code === code) ?? true,
        limits,
      );
      for (const action of instruction.actions) {
        const field = action.type === 'set_field' ? action.field.field : 'unknown';
        if (settable && field !== 'unknown' && isReportedReliably(field, limits) && !fieldsIn(settable).has(field))
          actions.push(`set_field on ${FIELDS[field].names[0]}`);
      }
      unsupported.push(...actions.map((what) => `${what} in ${instruction.type}`));
    }
  }
  return unsupported;
}

function unsupportedInFlow(flow: Flow, limits: ReportedLimits): string[] {
  const next = findProperty(flow.instructions, 'goto_table')?.tableId;
  const absent = [flow.tableId, next].find((id) => id !== undefined && !hasTable(id, limits));
  if (absent !== undefined)
    return [
      `the switch reports ${limits.tables?.ids.size || limits.tableCount} tables, and table ${absent} is not among them`,
    ];
  const table = limits.tables?.features.get(flow.tableId);
  const unsupported = table ? unsupportedByTable(flow, table, limits) : [];
  return unsupported.map((what) => `the switch reports that table ${flow.tableId} does not support ${what}`);
}

function unsupportedByGroups({ groupType, buckets }: Group, features: GroupFeatures, limits: ReportedLimits): string[] {
  const name = GROUP_TYPE_NAMES[groupType];
  if (name === undefined) return [];
  if (!hasBit(features.types, groupType)) return [`groups of type ${name}`];
  const actions = buckets.flatMap((bucket) => bucket.actions);
  const isSelect = groupType === GroupType.SELECT;
  const watches = buckets.some(({ watchPort, watchGroup }) => watchPort !== Port.ANY || watchGroup !== GroupId.ANY);
  const uses: readonly [boolean, number, string][] = [
    [
      isSelect && new Set(buckets.map(({ weight }) => weight)).size > 1,
      GroupCapability.SELECT_WEIGHT,
      'unequal weights in select groups',
    ],
    [isSelect && watches, GroupCapability.SELECT_LIVENESS, 'watching a port or a group in select groups'],
    [actions.some(({ type }) => type === 'group'), GroupCapability.CHAINING, 'chaining groups'],
  ];
  // The bitmap cannot list extensions, and an empty bitmap means that the switch did not fill it in.
  const bits = features.actions[groupType] ?? 0;
  const isListed = (code: number): boolean => bits === 0 || code === EXPERIMENTER || hasBit(bits, code);
  return [
    ...uses.flatMap(([isUsed, capability, what]) => (isUsed && !(features.capabilities & capability) ? what : [])),
    ...unsupportedActions(actions, isListed, limits).map((what) => `${what} in groups of type ${name}`),
  ];
}

function unsupportedByMeters({ flags, bands }: Meter, features: MeterFeatures): string[] {
  const { maxMeters, maxBands, bandTypes, capabilities } = features;
  if (maxMeters === 0) return ['meters'];
  const unsupported = bands.flatMap(({ type }) => {
    const code = BAND_TYPES[type];
    return code === undefined || bandTypes === 0 || hasBit(bandTypes, code) ? [] : `meter bands of type ${type}`;
  });
  for (const [name, flag] of Object.entries(MeterFlag))
    if (capabilities !== 0 && flags & flag & ~capabilities) unsupported.push(`the meter flag ${name.toLowerCase()}`);
  if (maxBands > 0 && bands.length > maxBands)
    unsupported.push(`${bands.length} bands in a meter, but at most ${maxBands}`);
  return unsupported;
}

export function unsupportedFeaturesOf(rule: Rule, limits: ReportedLimits): string[] {
  const message = decodeRule(rule);
  if (message.type === 'flow_mod') return unsupportedInFlow(message, limits);
  const { groups, meters } = limits;
  const unsupported =
    (message.type === 'group_mod' && groups && unsupportedByGroups(message, groups, limits)) ||
    (message.type === 'meter_mod' && meters && unsupportedByMeters(message, meters)) ||
    [];
  return unsupported.map((what) => `the switch reports that it does not support ${what}`);
}
