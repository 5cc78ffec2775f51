import { formatHex } from '../addresses.js';
import { MeterFlag, MeterId } from '../constants.js';
import type { Band, Meter } from '../messages/meter.js';
import { agreed } from './flow.js';
import { flag, flagBits, flagNames, joined, readArguments, Span, type TextContext } from './span.js';
import { hexBytes, inRange, uint8, uint32 } from './values.js';

const FLAG_NAMES = ['kbps', 'pktps', 'burst', 'stats'] as const;
const BAND_TYPES = ['drop', 'dscp_remark', 'experimenter'] as const;
const VIRTUAL: Readonly<Record<string, number>> = { slowpath: MeterId.SLOWPATH, controller: MeterId.CONTROLLER };

function formatBand(band: Band, flags: number): string {
  if (band.type === 'unknown') return `type=${band.code} data=${band.data.toString('hex')}`;
  const parts = [
    `type=${band.type} rate=${band.rate}`,
    flags & MeterFlag.BURST && `burst_size=${band.burstSize}`,
    band.type === 'dscp_remark' && `prec_level=${band.precedenceLevel}`,
    band.type === 'experimenter' && `experimenter=${formatHex(band.experimenter)}`,
    band.type === 'experimenter' && band.data.length && `data=${band.data.toString('hex')}`,
  ];
  return joined(parts, ' ');
}

/** Formats a meter as `ovs-ofctl dump-meters` does, but on one line. */
export function formatMeter({ meterId, flags, bands }: Meter): string {
  const name = Object.keys(VIRTUAL).find((each) => VIRTUAL[each] === meterId) ?? meterId;
  const names = flagNames(FLAG_NAMES, flags);
  return [`meter=${name}`, ...names, `bands=${bands.map((band) => formatBand(band, flags)).join(' ')}`].join(' ');
}

function meterId(span: Span): number {
  return Object.hasOwn(VIRTUAL, span.text) ? (VIRTUAL[span.text] as number) : inRange(span, 1, MeterId.MAX);
}

function parseBand(span: Span, flags: number): Band {
  const given = readArguments(span, {
    type: (value) => value,
    rate: uint32,
    burst_size: uint32,
    prec_level: uint8,
    experimenter: uint32,
    data: hexBytes,
  });
  const { type = span, burst_size: burstSize = 0, prec_level: level, data = Buffer.of() } = given;
  // The band types with names (1, 2 and 0xffff) are not accepted as numbers.
  if (/^\d/.test(type.text) && data.length > 0) return { type: 'unknown', code: inRange(type, 3, 0xfffe), data };
  const kind = BAND_TYPES[type.oneOf(BAND_TYPES)];
  const rates = { rate: given.rate || span.fail('a band needs a rate above 0'), burstSize };
  if (Boolean(flags & MeterFlag.BURST) !== burstSize > 0)
    span.fail('a band has a burst_size above 0 if, and only if, its meter has "burst"');
  if ((kind === 'dscp_remark') !== (level !== undefined))
    span.fail('a band has a prec_level if, and only if, its type is dscp_remark');
  if (kind === 'experimenter')
    return { type: kind, ...rates, experimenter: given.experimenter ?? span.expected('experimenter='), data };
  return level === undefined ? { type: 'drop', ...rates } : { type: 'dscp_remark', ...rates, precedenceLevel: level };
}

/** Parses the argument of `ovs-ofctl add-meter`, or a meter of a dump. `id` is the meter's id, if known. */
export function parseMeter(text: string, id?: number, context?: TextContext): Meter {
  const whole = Span.of(text, context);
  const [divide] = whole.words(/\bbands?\s*=/g);
  const start = whole.slice(0, divide?.start);
  const given = readArguments(start, { meter: (value) => value, kbps: flag, pktps: flag, burst: flag, stats: flag });
  if (given.kbps === given.pktps) start.expected('either kbps or pktps');
  const flags = flagBits(FLAG_NAMES, given);
  const tail = whole.slice(divide?.end ?? text.length);
  const marks = tail.words(/\btype=/g);
  if (marks.length === 0 || whole.slice(tail.start, marks[0]?.start).words().length > 0)
    tail.expected('bands=type=...');
  const bands = marks.map((mark, index) => parseBand(whole.slice(mark.start, marks[index + 1]?.start), flags));
  return { meterId: agreed(given.meter, meterId, 'meter', id) ?? start.expected('meter='), flags, bands };
}
