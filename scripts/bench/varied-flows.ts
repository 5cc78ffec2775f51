// A large pipeline with the variety of real ones, made from a folder as scripts/pipelines.ts reads it.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { flowKey } from '../../src/forwarding/rules/key.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import type { Ovs } from '../../test/support/ovs.js';
import { familiesIn } from '../pipelines.js';
import { check } from './measure.js';
import type { Pipeline } from './pipeline.js';
import { copyOf, scrambled } from './variation.js';
import { FLOWS } from './workload.js';

export const PIPELINES: string = process.env.BENCH_PIPELINES ?? '../shared/corpus/pipelines';
export const hasPipelines = (): boolean => existsSync(PIPELINES) && familiesIn(PIPELINES).length > 0;

/** OpenFlow 1.5 can express all that 1.3 can, and more. */
const VERSION = '1.5';

function linesIn(files: readonly string[], extension: string): string[] {
  const rows = files
    .filter((file) => file.endsWith(extension))
    .flatMap((file) => readFileSync(file, 'utf8').split('\n'));
  return rows.map((row) => row.trim()).filter((row) => row !== '' && !row.startsWith('#'));
}

/** Of the lines that define one group, meter or tunnel option, the first counts. */
function definitions(files: readonly string[], extension: string, id: RegExp): string[] {
  return [
    ...new Map(
      linesIn(files, extension)
        .toReversed()
        .map((line) => [id.exec(line)?.[0], line]),
    ).values(),
  ].reverse();
}

/** Some flows of OpenFlow 1.0 have no spelling that `ovs-ofctl` would send in a later version. */
async function acceptedByOfctl(ovs: Ovs, flows: readonly string[]): Promise<readonly string[]> {
  const file = join(ovs.dir, 'candidates.flows');
  writeFileSync(file, flows.join('\n'));
  const isAccepted = await ovs.run('ovs-ofctl', '-O', 'OpenFlow15', 'parse-flows', file).then(Boolean, () => false);
  if (isAccepted) return flows;
  if (flows.length <= 1) return [];
  const half = flows.length >> 1;
  return [...(await acceptedByOfctl(ovs, flows.slice(0, half))), ...(await acceptedByOfctl(ovs, flows.slice(half)))];
}

/** A flow that has nothing to vary, such as a table's default, comes once, as in a real pipeline. */
function* distinctCopies(name: string, flows: readonly string[], keys: Set<string>): Generator<string> {
  for (let copy = 0, before = -1; keys.size > before; copy++) {
    before = keys.size;
    for (const flow of copyOf(flows, `${name} ${copy}`))
      if (keys.size < keys.add(flowKey(parseFlow(flow))).size) yield flow;
  }
}

function shuffled(flows: readonly string[]): string[] {
  const places = flows.map((flow, index) => ({ flow, place: Number(scrambled(String(index))) }));
  return places.sort((a, b) => a.place - b.place).map(({ flow }) => flow);
}

/**
 * A family's share grows with the square root of its size, so that the largest does not drown the others. One that runs
 * out of distinct flows leaves its share to them.
 */
export async function variedPipeline(ovs: Ovs, isWanted: (flow: string) => boolean = () => true): Promise<Pipeline> {
  const families = familiesIn(PIPELINES);
  const keys = new Set<string>();
  let sources: { copies: Generator<string>; weight: number }[] = [];
  for (const { name, files } of families) {
    const own = (await acceptedByOfctl(ovs, linesIn(files, '.flows'))).filter(isWanted);
    sources.push({ copies: distinctCopies(name, own, keys), weight: Math.ceil(Math.sqrt(own.length)) });
  }
  const flows: string[] = [];
  while (flows.length < FLOWS) {
    sources = sources.filter(({ copies, weight }) => {
      for (let turn = 0; turn < weight; turn++) {
        const { done, value } = copies.next();
        if (done) return false;
        flows.push(value);
      }
      return weight > 0;
    });
    check(sources.length > 0, `${PIPELINES} has enough to vary for ${FLOWS} flows`);
  }
  const files = families.flatMap((family) => family.files);
  return {
    version: VERSION,
    tunnelOptions: definitions(files, '.tlv', /tun_metadata\d+/),
    meters: definitions(files, '.meters', /meter=\d+/),
    groups: definitions(files, '.groups', /group_id=\d+/),
    flows: shuffled(flows.slice(0, FLOWS)),
  };
}
