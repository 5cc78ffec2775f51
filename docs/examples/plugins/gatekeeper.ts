// A reconciliation participant. It turns unknown switches away before their tables are touched, and sets up the others.
import type { Plugin } from 'flowkeeper';
import type { Model } from './model.js';

const DROP_FRAGMENTS = 1;

export default {
  name: 'gatekeeper',
  yang: ['gatekeeper.yang'],
  start(provider) {
    const { root, config, notifications } = provider;
    provider.addParticipant({
      name: 'gatekeeper',
      priority: 10,
      async reconcile(connecting) {
        const { datapathId } = connecting;
        if (!(await config.read(root.at('gatekeeper:gatekeeper').at('switch', datapathId)))) {
          notifications.publish('gatekeeper:turned-away', { 'datapath-id': datapathId });
          throw new Error('it is not on the list');
        }
        await connecting.sendConfirmed({ type: 'set_config', flags: DROP_FRAGMENTS, missSendLength: 128 });
      },
    });
  },
} satisfies Plugin<Model>;
