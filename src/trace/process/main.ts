// The trace process. It exits with the controller, and its private switches exit with it.

import { systemClock } from '../../common/clock.js';
import { boundGarbage } from '../../common/memory.js';
import { messageOf } from '../../common/text.js';
import { DataError } from '../../yang/errors.js';
import { TraceEngine } from '../engine/engine.js';
import { JOBS, type JobContext } from './jobs.js';
import type { JobMessage, JobRequest } from './messages.js';
import { PipelineUnpacker } from './packed-pipeline.js';

const ITEMS_PER_MESSAGE = 1000;

const send = (message: JobMessage): void => void process.send?.(message);

const context: JobContext = {
  engine: new TraceEngine(systemClock),
  unpacker: new PipelineUnpacker(),
  onProgress: (progress) => send({ kind: 'progress', progress }),
};

function sendOutput(output: object): void {
  const long = Object.entries(output).filter(([, value]) => Array.isArray(value) && value.length > ITEMS_PER_MESSAGE);
  for (const [member, items] of long)
    for (let start = 0; start < items.length; start += ITEMS_PER_MESSAGE)
      send({ kind: 'items', member, items: items.slice(start, start + ITEMS_PER_MESSAGE) });
  send({ kind: 'done', output: Object.assign(output, Object.fromEntries(long.map(([member]) => [member, []]))) });
}

async function run({ name, input }: JobRequest): Promise<void> {
  context.unpacker.nextJob();
  try {
    sendOutput(await JOBS[name](input as never, context));
  } catch (thrown) {
    const { tag, message, appTag } =
      thrown instanceof DataError
        ? thrown
        : new DataError('operation-failed', `the trace failed: ${messageOf(thrown)}`);
    send({ kind: 'failed', error: { tag, message, appTag } });
  }
}

boundGarbage(systemClock);
process.on('message', (request: JobRequest) => void run(request));
process.once('disconnect', () => process.exit());
