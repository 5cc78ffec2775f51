// An upgrade-aware application. It owns table 0 of every switch: listed sources are dropped, and the rest is switched.
import type { Plugin, Provider } from 'flowkeeper';
import type { Model } from './model.js';

async function program({ root, config, rpcs, log }: Provider<Model>, id: string): Promise<void> {
  const node = root.at('opendaylight-inventory:nodes').at('node', id);
  await config.update((draft) => {
    const drops = (draft.get(root.at('blocklist:blocklist').at('source')) ?? []).map((source) => ({
      id: `drop-${source}`,
      priority: 100,
      match: { 'ethernet-match': { 'ethernet-type': { type: 0x800 } }, 'ipv4-source': source },
    }));
    const action = [{ order: 0, 'output-action': { 'output-node-connector': 'NORMAL' } }];
    const rest = {
      id: 'rest',
      priority: 0,
      instructions: { instruction: [{ order: 0, 'apply-actions': { action } }] },
    };
    draft.put(node.at('table', 0), { id: 0, flow: [...drops, rest] });
  });
  // In an upgrade the flows are only staged. This is the only application, so its replay is the whole replay.
  const { result } = await rpcs.invoke('arbitrator-reconcile:commit-active-bundle', { node: node.toIdentifier() });
  if (result) log.info(`${id} is upgraded`);
}

export default {
  name: 'blocklist',
  yang: ['blocklist.yang'],
  start(provider) {
    const { root, config, operational } = provider;
    const nodes = root.at('opendaylight-inventory:nodes');
    const programAll = (ids: readonly string[]): Promise<unknown> =>
      Promise.all(ids.map((id) => program(provider, id)));
    // Nothing is replayed until there is a list: committing an empty one would unblock everyone.
    const isReady = async (): Promise<boolean> => (await config.read(root.at('blocklist:blocklist'))) !== undefined;
    const connected = new Set<string>();

    operational.listen(nodes.each('node').at('id'), async (changes) => {
      for (const { before, after } of changes) after ? connected.add(after) : connected.delete(before ?? '');
      if (await isReady()) await programAll(changes.flatMap(({ after }) => after ?? []));
    });
    config.listen(root.at('blocklist:blocklist'), () => programAll([...connected]));
  },
} satisfies Plugin<Model>;
