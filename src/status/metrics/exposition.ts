// Writes Prometheus's text format for hundreds of thousands of series. prom-client would keep an object for each, and
// render them all in one event-loop turn.

import { NOT_COUNTED } from '../../openflow/constants.js';

const ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '"': '\\"', '\n': '\\n' };

/** Formats the text between a series' braces. Empty labels are omitted, since Prometheus treats them as absent. */
export function labelText(labels: Readonly<Record<string, string | number | undefined>>): string {
  return Object.entries(labels)
    .filter(([, value]) => value !== undefined && value !== '')
    .map(([label, value]) => `${label}="${String(value).replace(/[\\"\n]/g, (sign) => ESCAPES[sign] as string)}"`)
    .join(',');
}

/** Collects the samples of one scrape, given the help text for each name. A name that ends in `_total` is a counter. */
export class Exposition<Name extends string> {
  private readonly families: Map<Name, { readonly pieces: string[]; lines: string[] }> = new Map();

  constructor(helps: Readonly<Record<Name, string>>) {
    for (const name of Object.keys(helps) as Name[]) {
      const type = name.endsWith('_total') ? 'counter' : 'gauge';
      this.families.set(name, { pieces: [`# HELP ${name} ${helps[name]}\n# TYPE ${name} ${type}\n`], lines: [] });
    }
  }

  /** A counter that the switch does not support gets no sample. */
  add(name: Name, labels: string, value: bigint | number | boolean): void {
    const family = this.families.get(name);
    if (!family || value === NOT_COUNTED) return;
    // Joining flattens the lines, each of which V8 would otherwise keep as a tree of substrings.
    if (family.lines.push(`${name}{${labels}} ${typeof value === 'boolean' ? Number(value) : value}\n`) === 256)
      family.pieces.push(family.lines.splice(0).join(''));
  }

  text(): string {
    return [...this.families.values()].flatMap(({ pieces, lines }) => ['\n', pieces, lines].flat()).join('');
  }
}
