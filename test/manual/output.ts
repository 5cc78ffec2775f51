/**
 * The parts of an output that differ between runs: times, rates, record counts, peers' ports, random ids, and column
 * widths.
 */
const VARYING: [RegExp, string][] = [
  [/\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?/g, 'TIME'],
  [/\b\d+(\.\d+)? m?s\b/g, 'DURATION'],
  [/[\d.]+ (pps|k?bit\/s)/g, 'RATE'],
  [/\d+(?= records| were new)/g, 'COUNT'],
  [/(?<=\d\.\d+:)\d{5}\b/g, 'PORT'],
  [/\b[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b/g, 'UUID'],
  [/\b([\da-f]{2}:){5}[\da-f]{2}\b/g, 'MAC'],
  [/[ \t]+/g, ' '],
  [/^ | $|\r/gm, ''],
];

const steady = (text: string) => VARYING.reduce((rest, [pattern, word]) => rest.replace(pattern, word), text).trim();

/** In what a page shows, `…` stands for any text. */
export function isAsShown(printed: string, shown: string): boolean {
  const parts = steady(shown)
    .split(/\s*…\s*/)
    .map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`^${parts.join('.*')}$`, 's').test(steady(printed));
}
