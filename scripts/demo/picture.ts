import { groupBy } from '../../src/common/collections.js';
import type { Run } from './rollout.js';

const [WIDTH, MARGIN, LANE, BARS] = [720, 16, 76, 40];
const BAR_COUNT = 80;
const COLORS = { delivered: '#2da44e', lost: '#cf222e', text: '#1f2328' };

const text = (x: number, y: number, words: string, more: string = ''): string =>
  `<text x="${x}" y="${y}"${more}>${words}</text>`;

/** Each bar is the packets of one stretch of time, with the share that was lost on top. */
function lane({ command, observations, sent, lost }: Run, top: number, barMs: number): string[] {
  const step = (WIDTH - 2 * MARGIN) / BAR_COUNT;
  const isLost = new Set(lost);
  const stretches = [...groupBy(observations, ({ time }) => Math.floor(time / barMs))];
  const bars = stretches.flatMap(([index, some], place) => {
    const width = ((stretches[place + 1]?.[0] ?? index + 1) - index) * step - 1;
    const bar = (height: number, color: string): string =>
      `<rect x="${(MARGIN + index * step).toFixed(1)}" y="${top + 24}" width="${width.toFixed(1)}" height="${height.toFixed(1)}" fill="${color}"/>`;
    const share = some.filter((each) => isLost.has(each)).length / some.length;
    return [bar(BARS, COLORS.delivered), ...(share > 0 ? [bar(share * BARS, COLORS.lost)] : [])];
  });
  const verdict = `${lost.length.toLocaleString('en')} of ${sent.toLocaleString('en')} packets lost`;
  return [
    text(MARGIN, top + 16, command, ' font-family="monospace"'),
    text(
      WIDTH - MARGIN,
      top + 16,
      verdict,
      ` text-anchor="end" font-weight="bold" fill="${lost.length > 0 ? COLORS.lost : COLORS.text}"`,
    ),
    ...bars,
  ];
}

/** An SVG with a lane for each run, on one scale of time. */
export function pictureOf(runs: readonly Run[]): string {
  const seconds = Math.floor(Math.max(...runs.map(({ observations }) => observations.at(-1)?.time ?? 0)) / 1000) + 1;
  const height = runs.length * LANE + 28;
  const small = ' font-size="12"';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="14" fill="${COLORS.text}">`,
    '<title>Packets that are delivered and lost during an ordinary commit and a hitless one</title>',
    `<rect width="${WIDTH}" height="${height}" rx="6" fill="#fff"/>`,
    ...runs.flatMap((run, index) => lane(run, 6 + index * LANE, (1000 * seconds) / BAR_COUNT)),
    text(MARGIN, height - 12, '0 s', small),
    text(WIDTH / 2, height - 12, 'delivered in green, lost in red', `${small} text-anchor="middle"`),
    text(WIDTH - MARGIN, height - 12, `${seconds} s`, `${small} text-anchor="end"`),
    '</svg>\n',
  ].join('\n');
}
