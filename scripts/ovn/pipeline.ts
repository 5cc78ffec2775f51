// What a bridge holds, by Open vSwitch's own account, as lines that ovs-ofctl and flowkeeper both read.
import { writeFileSync } from 'node:fs';
import type { Bridge } from '../../test/support/ovs.js';

const KINDS = ['tlv', 'meters', 'groups', 'flows'] as const;
const SHOWN_DIFFERENCES = 10;

export type Pipeline = Readonly<Record<(typeof KINDS)[number], readonly string[]>>;

/** OVN speaks OpenFlow 1.5, and older versions cannot show all that it installs. */
export function ofctl({ ovs, name }: Bridge, command: string, ...args: string[]): Promise<string> {
  return ovs.run('ovs-ofctl', '-O', 'OpenFlow15', '--no-names', command, name, ...args);
}

export async function dump(bridge: Bridge): Promise<Pipeline> {
  const [tlv, meters, groups, flows] = await Promise.all([
    ofctl(bridge, 'dump-tlv-map'),
    ofctl(bridge, 'dump-meters'),
    ofctl(bridge, 'dump-groups'),
    ofctl(bridge, 'dump-flows', '--no-stats'),
  ]);
  const tidy = (lines: readonly string[] | null): string[] =>
    (lines ?? []).map((line) => line.trim().replace(/\s+/g, ' ')).sort();
  const options = [...tlv.matchAll(/(0x\w+)\s+(\w+)\s+(\d+)\s+(tun_metadata\d+)/g)];
  return {
    tlv: tidy(options.map(([, group, type, length, field]) => `{class=${group},type=${type},len=${length}}->${field}`)),
    meters: tidy(meters.match(/^meter=.*(\ntype=.*)*/gm)),
    groups: tidy(groups.match(/group_id=.*/g)),
    flows: tidy(flows.match(/.*actions=.*/g)),
  };
}

/** Writes one file for each kind, and returns their paths. */
export function save(pipeline: Pipeline, stem: string): string[] {
  return KINDS.map((kind) => {
    writeFileSync(`${stem}.${kind}`, `${pipeline[kind].join('\n')}\n`);
    return `${stem}.${kind}`;
  });
}

export async function assertHolds(bridge: Bridge, expected: Pipeline): Promise<void> {
  const actual = await dump(bridge);
  const onlyIn = (one: Pipeline, other: Pipeline): string[] =>
    KINDS.flatMap((kind) => one[kind].filter((line) => !other[kind].includes(line)));
  const report = (label: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? [`${lines.length} ${label}:`, ...lines.slice(0, SHOWN_DIFFERENCES)] : [];
  const lines = [...report('missing', onlyIn(expected, actual)), ...report('unexpected', onlyIn(actual, expected))];
  if (lines.length > 0) throw new Error(lines.join('\n'));
}

/** Returns the age in seconds. A flow that was sent again looks the same in a dump, but its duration restarts. */
export async function youngestFlowAge(bridge: Bridge): Promise<number> {
  const ages = [...(await ofctl(bridge, 'dump-flows')).matchAll(/duration=([\d.]+)s/g)];
  return Math.min(...ages.map(([, seconds]) => Number(seconds)));
}
