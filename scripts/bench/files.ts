import { comparison, type Row, rounds, timed } from './measure.js';
import {
  allLines,
  byFlowkeeper,
  byOfctl,
  fileWith,
  hostPipeline,
  type Pipeline,
  timedApply,
  timedAt,
} from './pipeline.js';
import { variedPipeline } from './varied-flows.js';
import type { Workload } from './workload.js';

/** Times the whole process of `flowkeeper apply` and `flows`, and that of `ovs-ofctl`. */
async function applying({ ovs }: Workload, pipeline: Pipeline): Promise<Row[]> {
  const { flows } = pipeline;
  const edited = { ...pipeline, flows: flows.with(7, (flows[7] as string).replace(/actions=.*/, 'actions=output:3')) };
  const [theirFile, theirEdit] = [fileWith(ovs, 'ofctl.flows', flows), fileWith(ovs, 'ofctl-edit.flows', edited.flows)];
  const [file, edit] = [fileWith(ovs, 'all.flows', allLines(pipeline)), fileWith(ovs, 'edit.flows', allLines(edited))];
  const ms = await rounds(async () => {
    const ofctl = await byOfctl(ovs, pipeline, async (bridge) => ({
      add: await timed(() => bridge.ofctl('add-flows', '--bundle', theirFile)),
      replace: await timed(() => bridge.ofctl('replace-flows', '--bundle', theirFile)),
      replaceOne: await timed(() => bridge.ofctl('replace-flows', '--bundle', theirEdit)),
      dump: await timed(() => bridge.ofctl('dump-flows')),
    }));
    return byFlowkeeper(ovs, pipeline, ofctl, async (server) => ({
      ...ofctl.result,
      first: await timedApply(server, file),
      again: await timedApply(server, file),
      changed: await timedApply(server, edit),
      list: await timedAt(server, 'flows'),
    }));
  });
  return [
    ...comparison('the file', ['ovs-ofctl add-flows', ms.add], ['flowkeeper apply', ms.first], 1.5),
    ...comparison('the same again', ['ovs-ofctl replace-flows', ms.replace], ['flowkeeper apply', ms.again], 0.6),
    ...comparison(
      'one line changed',
      ['ovs-ofctl replace-flows', ms.replaceOne],
      ['flowkeeper apply', ms.changed],
      0.6,
    ),
    ...comparison('the list', ['ovs-ofctl dump-flows', ms.dump], ['flowkeeper flows', ms.list], 2),
  ];
}

export const applyHosts = (workload: Workload): Promise<Row[]> => applying(workload, hostPipeline());
export const applyVaried = async (workload: Workload): Promise<Row[]> =>
  applying(workload, await variedPipeline(workload.ovs));
