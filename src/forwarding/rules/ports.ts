// Finds and rewrites the numbers of physical ports everywhere in a rule.

import { unlessSame, withActions } from '../../openflow/action-walk.js';
import type { LearnSpec } from '../../openflow/actions/learn.js';
import type { Action } from '../../openflow/actions.js';
import { versionOfWire } from '../../openflow/codec/batch.js';
import { Port, widePort } from '../../openflow/constants.js';
import { FIELDS, type FieldInfo } from '../../openflow/fields.js';
import type { MatchField } from '../../openflow/match.js';
import { fieldOfHeader, isWhole, type Subfield } from '../../openflow/subfield.js';
import { decodeRule, flowRule, groupRule, type Rule } from './rule.js';

/** Maps a port's number to its new number. */
type Renumbering = (port: number) => number;

const SHORT_BITS = 16;

/** Renumbers a 32-bit port. Reserved ports, such as LOCAL, never change. */
function wide(port: number, change: Renumbering): number {
  return port > 0 && port < Port.MAX ? change(port) : port;
}

function short(port: number, change: Renumbering): number {
  const number = wide(widePort(port), change);
  return number >= Port.MAX ? number % 0x10000 : number;
}

function inValue(info: FieldInfo | undefined, value: bigint, change: Renumbering): bigint {
  if (info?.syntax.kind !== 'port') return value;
  return BigInt((info.width === SHORT_BITS ? short : wide)(Number(value), change));
}

function constantFor(destination: Subfield, value: bigint, change: Renumbering): bigint {
  return isWhole(destination) ? inValue(fieldOfHeader(destination.header), value, change) : value;
}

function inField(field: MatchField, change: Renumbering): MatchField {
  if (field.field === 'unknown' || field.mask !== undefined) return field;
  const value = inValue(FIELDS[field.field], field.value, change);
  return value === field.value ? field : { ...field, value };
}

function inSpec(spec: LearnSpec, change: Renumbering): LearnSpec {
  if (typeof spec.source !== 'bigint' || !spec.destination) return spec;
  const source = constantFor({ ...spec.destination, bits: spec.bits }, spec.source, change);
  return source === spec.source ? spec : { ...spec, source };
}

function inAction(action: Action, change: Renumbering): Action {
  switch (action.type) {
    case 'output':
      return { ...action, port: wide(action.port, change) };
    case 'nx_output_trunc':
    case 'nx_sample':
      return { ...action, port: short(action.port, change) };
    case 'nx_resubmit':
      return { ...action, inPort: short(action.inPort, change) };
    case 'nx_bundle':
      return { ...action, members: action.members.map((member) => short(member, change)) };
    case 'nx_reg_load':
      return { ...action, value: constantFor(action.destination, action.value, change) };
    case 'nx_learn':
      return {
        ...action,
        specs: unlessSame(
          action.specs,
          action.specs.map((spec) => inSpec(spec, change)),
        ),
      };
    default:
      return 'field' in action ? { ...action, field: inField(action.field, change) } : action;
  }
}

/**
 * Renumbers a rule's ports. Returns the same object if none changes. Throws a `CodecError` if a number does not fit its
 * field.
 */
export function renumbered(rule: Rule, renumbering: Renumbering): Rule {
  let isChanged = false;
  const change = (port: number): number => {
    const number = renumbering(port);
    isChanged ||= number !== port;
    return number;
  };
  const rewrite = (action: Action): Action => inAction(action, change);
  const message = decodeRule(rule);
  if (message.type === 'flow_mod') {
    const match = message.match.map((field) => inField(field, change));
    const instructions = message.instructions.map((instruction) => withActions(instruction, rewrite));
    return isChanged ? flowRule({ ...message, match, instructions }, versionOfWire(rule.wire)) : rule;
  }
  if (message.type !== 'group_mod') return rule;
  const buckets = message.buckets.map((bucket) => ({
    ...withActions(bucket, rewrite),
    watchPort: wide(bucket.watchPort, change),
  }));
  return isChanged ? groupRule({ ...message, buckets }, versionOfWire(rule.wire)) : rule;
}

function collected(visit: (note: Renumbering) => unknown): number[] {
  const ports = new Set<number>();
  visit((port) => {
    ports.add(port);
    return port;
  });
  return [...ports];
}

export const portsOfRule = (rule: Rule): number[] => collected((note) => renumbered(rule, note));

export const portsOfField = (field: MatchField): number[] => collected((note) => inField(field, note));

/** Returns an action's own ports, without those of nested actions. */
export const portsOfAction = (action: Action): number[] => collected((note) => inAction(action, note));
