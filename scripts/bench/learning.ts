// A controller with a learning switch, which adds a transient flow for each pair of hosts. Usage: learning.ts HOST DATA_FOLDER
import { createController, type Plugin } from '../../dist/index.js';
import { findField, Port } from '../../dist/openflow/index.js';
import { decodeFrame } from '../../dist/packet/index.js';

const learning: Plugin = {
  name: 'learning',
  start(provider) {
    const ports = new Map<string, number>();
    const nodes = provider.root.at('opendaylight-inventory:nodes');
    provider.onPacketIn(({ match, data }, from) => {
      const { source, destination } = decodeFrame(data).ethernet ?? {};
      const inPort = Number(findField(match, 'in_port')?.value);
      ports.set(`${from.id} ${source}`, inPort);
      const port = ports.get(`${from.id} ${destination}`);
      from.send({ type: 'packet_out', inPort, actions: [{ type: 'output', port: port ?? Port.FLOOD }], data });
      if (!port) return undefined;
      const id = `${source}-${destination}`;
      const text = `priority=10,idle_timeout=300,send_flow_rem,in_port=${inPort},dl_src=${source},dl_dst=${destination} actions=output:${port}`;
      const path = nodes.at('node', from.id).at('table', 0).at('flow', id);
      return provider.config.update((draft) => draft.put(path, { id, text }), { transient: true });
    });
  },
};

const [host, data] = process.argv.slice(2);
await createController({
  settings: { openflow: `${host}:6653`, http: `${host}:8181`, data, 'log.level': 'error' },
  plugins: [learning],
});
