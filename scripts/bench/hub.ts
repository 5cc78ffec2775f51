// A controller with one in-process listener, which floods every packet that it is sent. Usage: hub.ts HOST DATA_FOLDER
import { pino } from 'pino';
import { startController } from '../../src/controller.js';
import { Port } from '../../src/openflow/constants.js';
import { findField } from '../../src/openflow/match.js';
import type { Participant } from '../../src/reconciliation/framework.js';
import { resolveSettings } from '../../src/settings/settings.js';
import { fromEnvironment } from '../../src/settings/sources.js';

const actions = [{ type: 'output', port: Port.FLOOD, maxLength: 0 }] as const;

const hub: Participant = {
  name: 'hub',
  priority: 0,
  async reconcile({
    context: {
      session: { channel },
    },
  }): Promise<void> {
    channel.on('message', ({ message }) => {
      if (message.type !== 'packet_in') return;
      const inPort = Number(findField(message.match, 'in_port')?.value);
      channel.send({ type: 'packet_out', bufferId: message.bufferId, inPort, actions, data: message.data });
    });
  },
};

const [host, data] = process.argv.slice(2);
const { source } = fromEnvironment({
  FLOWKEEPER_OPENFLOW: `${host}:6653`,
  FLOWKEEPER_HTTP: `${host}:8181`,
  FLOWKEEPER_DATA: data,
});
await startController({ settings: resolveSettings([source]), log: pino({ level: 'error' }), participants: [hub] });
