import type { ForwardingManager } from '../../forwarding/manager/manager.js';
import { editsToMirror } from '../../forwarding/plan/mirror.js';
import type { FrameworkParticipant } from '../../reconciliation/framework.js';
import { latestRevision } from '../../revisions/log.js';
import { runBounded } from '../../yang/heap.js';

/** Replaces the flow-node participant in a guest: it makes config equal to the switch, and sends nothing. */
export function mirrorParticipant({ broker, settings }: ForwardingManager): FrameworkParticipant {
  return {
    name: 'mirror',
    priority: 2,
    reconcile: (writer) =>
      writer.run(async (job) => {
        const { session, desired } = writer;
        const dump = await job.readDump();
        const input = { nodeId: session.nodeId, dump, desired, isOpenVswitch: session.isOpenVswitch };
        const edits = await runBounded(editsToMirror(broker.schema, input, settings));
        const isAdoption = latestRevision(broker.config.root) === 0;
        const message = isAdoption
          ? 'Found on the bridge at the first run'
          : 'Changed on the bridge since the last run';
        if (edits.length > 0)
          await broker.config.revise((draft) => draft.apply(edits), {
            message,
            isAdoption,
            spares: { has: () => true },
          });
        job.goLiveWith(dump);
      }),
  };
}
