// A controller with one packet-in handler, which floods every packet that it is sent. Usage: hub.ts HOST DATA_FOLDER
import { createController, type Plugin } from '../../src/index.js';
import { findField, Port } from '../../src/openflow/index.js';

const actions = [{ type: 'output', port: Port.FLOOD, maxLength: 0 }] as const;

const hub: Plugin = {
  name: 'hub',
  start(provider) {
    provider.onPacketIn(({ match, bufferId, data }, from) =>
      from.send({ type: 'packet_out', bufferId, inPort: Number(findField(match, 'in_port')?.value), actions, data }),
    );
  },
};

const [host, data] = process.argv.slice(2);
await createController({
  settings: { openflow: `${host}:6653`, http: `${host}:8181`, data, 'log.level': 'error' },
  plugins: [hub],
});
