import type { FrameworkParticipant } from './framework.js';

/** Makes a connecting switch equal to config, unless the switch is due for a window or is held. */
export const flowNode: FrameworkParticipant = {
  name: 'flow-node',
  priority: 2,
  reconcile: (writer) =>
    writer.run(async (job) => {
      if (writer.syncMode === 'live' || writer.syncMode === 'uncommitted') await job.reconcile('routine');
    }),
};
