import { isUnnamed, readLines } from '../../src/forwarding/lines/read.js';
import { textOf } from '../../src/forwarding/state/changes.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { type EntryId, keyLeafOf } from '../../src/forwarding/state/entry-id.js';
import { OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { assumedPipeline, type Pipeline } from '../../src/trace/pipeline.js';

export function pipelineOfLines(lines: readonly string[]): Pipeline {
  const read = readLines(lines.join('\n'), 'openflow:1', (line, _, problem) => {
    throw new Error(`${lines[line - 1]}: ${problem}`);
  });
  const entries = [...read].map(({ id, data }, index) =>
    compileEntry('openflow:1', (isUnnamed(id) ? `${id.slice(0, -1)}${index}` : id) as EntryId, {
      ...keyLeafOf(id),
      ...data,
    }),
  );
  const pipeline = assumedPipeline('openflow:1', entries, OPENFLOW_1_5);
  const invalid = entries.find(({ problem }) => problem?.kind === 'invalid');
  if (invalid) throw new Error(`${textOf(invalid.source)}: ${invalid.problem?.reason}`);
  return pipeline;
}
