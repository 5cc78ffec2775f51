import { SourceFile } from '../../src/cli/files/diagnostics.js';
import { readLines } from '../../src/cli/files/lines.js';
import { textOf } from '../../src/forwarding/state/changes.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { type EntryId, keyLeafOf } from '../../src/forwarding/state/entry-id.js';
import { OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { assumedPipeline, type Pipeline } from '../../src/trace/pipeline.js';

export function pipelineOfLines(lines: readonly string[]): Pipeline {
  const [section] = readLines(new SourceFile('lines', lines.join('\n')), []);
  const entries = (section?.lines ?? []).map(({ id, data }, index) =>
    compileEntry('openflow:1', (id.endsWith('/') ? `${id}${index}` : id) as EntryId, { ...keyLeafOf(id), ...data }),
  );
  const pipeline = assumedPipeline('openflow:1', entries, OPENFLOW_1_5);
  const invalid = entries.find(({ problem }) => problem?.kind === 'invalid');
  if (invalid) throw new Error(`${textOf(invalid.source)}: ${invalid.problem?.reason}`);
  return pipeline;
}
