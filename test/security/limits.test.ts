import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { NODES, tableUrl } from '../support/client.js';
import { flow, manyFlows } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, PATIENT } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { inTable, Netconf } from '../support/netconf.js';

async function dial(address: string, localAddress = '127.0.0.2') {
  const [host, port] = address.replace('http://', '').split(':');
  const socket = connect({ host, port: Number(port), localAddress }).on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

test('a body over the limit is refused before it is sent, and so is deep nesting or a DTD', async () => {
  const lab = await Lab.start({ 'limit.body': '64KiB', netconf: true });
  const socket = await dial(lab.client.base);
  socket.write(
    `PUT ${NODES} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 65537\r\n\r\n`,
  );
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 413 [\s\S]*limited to 65536 bytes/);

  for (const [body, message] of [
    [`{"nodes": {"x": ${'['.repeat(200)}`, /nests deeper than 128/],
    ['<nodes>'.repeat(200), /nests deeper than 128/],
    ['<!DOCTYPE nodes [<!ENTITY a SYSTEM "a.txt">]><nodes>&a;</nodes>', /DOCTYPE is not accepted/],
  ] as const) {
    const { status, error } = await lab.client.send('PUT', NODES, body);
    expect([status, error['error-message']]).toEqual([400, expect.stringMatching(message)]);
  }
  const session = await Netconf.open(lab.netconf);
  expect(await session.edit('running', inTable(' '.repeat(65_536)))).toContain('limited to 65536 bytes');
});

test('connections that never say who they are cost their own address its place, and then time out', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start({ ...PATIENT, 'limit.half-open': '5', netconf: true }, { clock });
  const lingering = [];
  for (const address of [lab.openflow, lab.client.base, lab.netconf]) {
    const slow = (await dial(address, '127.0.0.3')).resume();
    const flood = [];
    for (let count = 0; count < 12; count++) flood.push((await dial(address)).resume());
    await eventually(() => flood.filter(({ destroyed }) => !destroyed).length === 4);
    expect(slow.destroyed).toBe(false);
    lingering.push(slow, ...flood);
  }
  const sim = await lab.attach();
  const session = await Netconf.open(lab.netconf);
  expect(await session.read('running')).toContain('<data');
  expect(lab.logged).toContainEqual(expect.stringMatching(/more than 5 connections are waiting/));

  clock.advance(30_000);
  await eventually(() => lingering.every(({ destroyed }) => destroyed));
  await lab.client.install(flow('a', 1));
  expect([sim.tables.flows.size, session.isClosed]).toEqual([1, false]);
});

test('a dump over the limit closes that switch, and is not acted on', async () => {
  const lab = await Lab.start({ 'statistics.flow': '0' });
  const sim = await lab.attach();
  (await lab.client.putNode(manyFlows(1000), '?wait=installed')).ok();
  await lab.restart({ 'limit.multipart': '64KiB' });
  await lab.client.delete(`${tableUrl()}/flow=f1`);
  await sim.connect(lab.openflow);
  await eventuallyPasses(async () =>
    expect((await lab.client.status()).reason).toMatch(/longer than the limit of 65536 bytes/),
  );
  expect(sim.tables.flows.size).toBe(1000);
  await lab.attach('live', lab.simulate(2n));
});
