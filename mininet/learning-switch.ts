// The manual's learning switch on a Mininet network. Start it with `npm run mininet`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Bridge, stopProcess } from '../test/support/ovs.js';
import { onMininet, SWITCHES } from './network.js';

await onMininet({ flags: ['--table-miss'], staticArp: false }, async ({ ovs, server, pingAll }) => {
  const example = spawn(
    process.execPath,
    [fileURLToPath(new URL('../docs/examples/learning-switch.mjs', import.meta.url))],
    { stdio: ['ignore', 'pipe', 'inherit'] },
  );
  try {
    await once(example.stdout, 'data');
    const learning = await pingAll();
    await stopProcess(example);
    for (const node of SWITCHES) await server.client.settled('live', node);
    const learned = await pingAll();
    console.log(`Learning switch: pingall lost ${learning}%, and then ${learned}% on the learned flows alone`);
    console.log(`  s2\n    ${(await new Bridge(ovs, 's2').flows()).join('\n    ')}`);
    return learning === 0 && learned === 0 ? undefined : 'pings were lost';
  } finally {
    await stopProcess(example);
  }
});
