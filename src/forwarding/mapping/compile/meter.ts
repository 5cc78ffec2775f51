import { listIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import { MeterFlag, MeterId } from '../../../openflow/constants.js';
import type { Band, Meter } from '../../../openflow/messages/meter.js';
import { bitNames } from '../../../yang/types.js';
import type { CompileContext } from './context.js';
import { checkMeterForwards } from './dead-ends.js';
import { InvalidRule, requiredNumber, withErrorContext } from './invalid.js';
import { checkMeterMembers } from './members.js';
import { checkMeterLeaves } from './warnings.js';

const BAND_KINDS = ['drop', 'dscp-remark', 'experimenter'] as const;

export function checkMeterId(meterId: number): number {
  const isVirtual = meterId === MeterId.SLOWPATH || meterId === MeterId.CONTROLLER;
  if ((meterId >= 1 && meterId <= MeterId.MAX) || isVirtual) return meterId;
  throw new InvalidRule(`meter id ${meterId} is reserved; use 1 to ${MeterId.MAX}`);
}

function compileBand(source: ModelData): Band {
  const kind = BAND_KINDS.find((each) => source[`${each}-rate`] !== undefined);
  if (!kind)
    throw new InvalidRule(
      'it needs "drop-rate", "dscp-remark-rate" or "experimenter-rate"; "band-rate" is descriptive only',
    );
  const stated = stringIn(objectIn(source, 'meter-band-types'), 'flags');
  if (stated && stated !== `ofpmbt-${kind}`)
    throw new InvalidRule(`"meter-band-types" says ${stated}, but the band has "${kind}-rate"`);
  const rates = {
    rate: numberIn(source, `${kind}-rate`) as number,
    burstSize: numberIn(source, `${kind}-burst-size`) ?? 0,
  };
  if (kind === 'drop') return { type: 'drop', ...rates };
  if (kind === 'dscp-remark')
    return { type: 'dscp_remark', ...rates, precedenceLevel: requiredNumber(source, 'prec_level') };
  return {
    type: 'experimenter',
    ...rates,
    experimenter: requiredNumber(source, 'experimenter'),
    data: Buffer.alloc(0),
  };
}

function compileFlags(source: ModelData): number {
  const names = bitNames(stringIn(source, 'flags') ?? '').map(
    (name) => name.replace('meter-', '').toUpperCase() as keyof typeof MeterFlag,
  );
  if (names.includes('KBPS') && names.includes('PKTPS'))
    throw new InvalidRule('"flags" can have meter-kbps or meter-pktps, not both');
  return names.reduce((flags, name) => flags | MeterFlag[name], names.includes('KBPS') ? 0 : MeterFlag.PKTPS);
}

export function compileMeter(source: ModelData, context: CompileContext): Meter {
  checkMeterMembers(source, context);
  checkMeterLeaves(source, context);
  const bands = listIn(objectIn(source, 'meter-band-headers'), 'meter-band-header') ?? [];
  const meter = {
    meterId: checkMeterId(requiredNumber(source, 'meter-id')),
    flags: compileFlags(source),
    bands: Array.from(bands, (band) => withErrorContext('band', band['band-id'], () => compileBand(band))),
  };
  checkMeterForwards(meter, context);
  return meter;
}
