import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { fileWith } from '../support/cli.js';
import { eventually } from '../support/eventually.js';
import { Server } from '../support/server.js';

const CARELESS = `
  const mistakes = {
    write: ({ config }) => void config.update((draft) => draft.delete('opendaylight-inventory:nodes')),
    derived: ({ config }) => void config.update((draft) => draft.delete('flowkeeper:network')).then(() => 1),
    rpc: ({ rpcs }) => void rpcs.invoke('flowkeeper:pause-rollout', {}),
    own: () => void (async () => null.missing)(),
    timer: () => void setTimeout(() => { throw new Error('in a timer'); }),
    // Neither the error nor its stack names the plugin.
    nobody: () => void Promise.reject(Object.assign(new Error('from nowhere'), { stack: 'Error: from nowhere' })),
  };
  export default {
    name: 'careless',
    start: (provider) => void provider.rpcs.addValidator('flowkeeper:register-application', ({ name }) => mistakes[name](provider)),
  };`;

test("a plugin's unhandled errors are logged under its name, and any other still ends the process", async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start('--plugin', fileWith('careless.mjs', CARELESS));
  const make = (name: string) => server.client.rpc('flowkeeper:register-application', { name });
  const told = () =>
    server.log.match(/"msg":"(?:a promise that nobody awaited|a callback) of careless failed: [^"]*/g) ?? [];
  for (const [index, name] of ['write', 'derived', 'rpc', 'own', 'timer'].entries()) {
    (await make(name)).ok();
    await eventually(() => told().length === index + 1);
  }
  expect(told()[0]).toContain('there is nothing here to delete');
  const exit = once(server.process, 'close');
  await make('nobody').catch(() => undefined);
  expect([(await exit)[0], server.log]).toEqual([1, expect.stringContaining('from nowhere')]);
});
