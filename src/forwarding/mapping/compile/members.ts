// Detects members that a plugin's YANG has added to an entry. The compiler reads only the members that it knows, so it
// would otherwise drop them silently.

import { itemsIn, listIn, type ModelData, objectIn } from '../../../model/data.js';
import { ENTRY_OUTLINES } from '../../../model/generated-outlines.js';
import type { Outline } from '../../../model/outline.js';
import type { Data, DataObject } from '../../../yang/data/data.js';
import { KeyedList } from '../../../yang/data/keyed-list.js';
import type { CompileContext } from './context.js';
import { InvalidRule } from './invalid.js';

const below = (outline: Outline, member: string): Outline => outline.members?.get(member) as Outline;

const MATCH = below(ENTRY_OUTLINES.flow, 'match');
const INSTRUCTIONS = below(ENTRY_OUTLINES.flow, 'instructions');
const INSTRUCTION = below(INSTRUCTIONS, 'instruction');
const BUCKETS = below(ENTRY_OUTLINES.group, 'buckets');
const BUCKET = below(BUCKETS, 'bucket');
const ACTION = below(BUCKET, 'action');
const BANDS = below(ENTRY_OUTLINES.meter, 'meter-band-headers');
const BAND = below(BANDS, 'meter-band-header');

function pathInObject(object: DataObject, { members }: Outline): string | undefined {
  for (const member in object) {
    const value = object[member];
    const rest = value === undefined ? undefined : pathIn(value, members?.get(member));
    if (rest !== undefined) return `/${member}${rest}`;
  }
  return undefined;
}

/**
 * Returns the rest of the path to the first member that the shipped modules lack. Node kinds are compared too, because
 * a plugin can reuse a Nicira name in an RPC that has no Nicira extensions.
 */
function pathIn(value: Data, outline: Outline | undefined): string | undefined {
  if (!outline) return '';
  if (typeof value !== 'object') return outline.members ? '' : undefined;
  if (!outline.members || Array.isArray(value) || value instanceof KeyedList !== (outline.key !== undefined)) return '';
  if (!(value instanceof KeyedList)) return pathInObject(value as DataObject, outline);
  for (const item of value.toArray()) {
    const rest = pathInObject(item, outline);
    if (rest !== undefined) return `=${item[outline.key as string]}${rest}`;
  }
  return undefined;
}

function refuseAdded(place: string, value: Data | undefined, outline: Outline): void {
  const rest = value === undefined ? undefined : pathIn(value, outline);
  if (rest !== undefined)
    throw new InvalidRule(`"${place}${rest}" is defined by a plugin, and has no meaning on the wire; remove it`);
}

/**
 * Only warns, because a member next to the instructions, buckets or bands, or on a bucket, may be just an annotation.
 */
function warnOfAdded(place: string, object: ModelData | undefined, outline: Outline, context: CompileContext): void {
  for (const member in object) {
    if (!outline.members?.has(member) && (object as DataObject)[member] !== undefined)
      context.warn(`"${member}" under "${place}" is defined by a plugin, and has no effect`);
  }
}

export function checkMatchMembers(owner: ModelData): void {
  refuseAdded('match', owner.match, MATCH);
}

export function checkActionMembers(owner: ModelData, place: string = 'action'): void {
  refuseAdded(place, owner.action, ACTION);
}

export function checkFlowMembers(flow: ModelData, context: CompileContext): void {
  const instructions = objectIn(flow, 'instructions');
  checkMatchMembers(flow);
  refuseAdded('instructions/instruction', instructions?.instruction, INSTRUCTION);
  warnOfAdded('instructions', instructions, INSTRUCTIONS, context);
}

export function checkGroupMembers(group: ModelData, context: CompileContext): void {
  const buckets = objectIn(group, 'buckets');
  warnOfAdded('buckets', buckets, BUCKETS, context);
  for (const bucket of itemsIn(buckets, 'bucket')) {
    checkActionMembers(bucket, `buckets/bucket=${bucket['bucket-id']}/action`);
    warnOfAdded('bucket', bucket, BUCKET, context);
  }
}

export function checkMeterMembers(meter: ModelData, context: CompileContext): void {
  const bands = objectIn(meter, 'meter-band-headers');
  refuseAdded('meter-band-headers/meter-band-header', listIn(bands, 'meter-band-header'), BAND);
  warnOfAdded('meter-band-headers', bands, BANDS, context);
}
