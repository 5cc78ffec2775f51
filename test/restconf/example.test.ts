import { spawn } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { encodeFrame } from '../../src/packet/index.js';
import { SimulatedSwitch } from '../../src/testing/index.js';
import { ethernet, ipv4, udp } from '../packet/samples.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { stopProcess } from '../support/ovs.js';

test("the manual's learning switch waits for a controller, and carries on after its restart", async () => {
  const lab = await Lab.start();
  await lab.stop();
  const example = spawn(process.execPath, ['docs/examples/learning-switch.mjs', lab.client.base]);
  onTestFinished(() => stopProcess(example));
  let printed = '';
  for (const stream of [example.stdout, example.stderr]) stream.on('data', (chunk) => (printed += chunk));
  await eventually(() => printed.includes('reconnecting'));

  using leaf = new SimulatedSwitch();
  const reply = { source: ethernet.destination, destination: ethernet.source };
  for (const [index, addresses] of [ethernet, reply].entries()) {
    await lab.restart();
    await leaf.connect(lab.controller);
    await eventually(() => printed.match(/^learning$/gm)?.length === index + 1);
    leaf.packetIn(index + 1, encodeFrame({ ethernet: addresses, ipv4, udp }));
    await leaf.waitFor(() => leaf.packetOuts[index]);
  }
  await leaf.waitFor(() => leaf.flows().length > 0);
  expect(leaf.flows()).toEqual([expect.stringMatching(/in_port=2,.*dl_dst=02:00:00:00:00:01 actions=output:1$/)]);
});
