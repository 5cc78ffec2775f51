import type { Broker } from '../broker/api/broker.js';
import { latestRevision, REVISIONS, revisionsAfter } from '../revisions/log.js';
import { revisionData } from '../rpc/revisions.js';

/**
 * Publishes `flowkeeper:revision-added`. It listens to the store, so every member publishes it, and only once the
 * revision is durable.
 */
export function publishRevisions({ config, notifications }: Broker): void {
  let told = latestRevision(config.root);
  config.listen(REVISIONS, (_, { after }) => {
    for (const revision of revisionsAfter(after, told))
      notifications.publish('flowkeeper:revision-added', () => revisionData(revision));
    told = latestRevision(after);
  });
}
