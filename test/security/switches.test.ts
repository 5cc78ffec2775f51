import { execFileSync } from 'node:child_process';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { flow, line } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';

const { addBridge, ovs } = useOpenVswitch();

test("mutual TLS with ovs-pki admits only the authority's switches, and each only under its own id", async () => {
  const dir = temporaryFolder();
  const pki = (...args: string[]) =>
    execFileSync('ovs-pki', ['--dir=pki', '--log=pki.log', '--batch', ...args], { cwd: dir, stdio: 'pipe' });
  pki('init');
  for (const [name, type] of [
    ['controller', 'controller'],
    ['edge-1', 'switch'],
    ['stranger', 'controller'],
  ])
    pki('req+sign', name, type);
  const identities = join(dir, 'identities.yaml');
  writeFileSync(identities, 'openflow:1: edge-1\nopenflow:2: edge-2');
  const lab = await Lab.start({
    'openflow-cert': join(dir, 'controller-cert.pem'),
    'openflow-key': join(dir, 'controller-privkey.pem'),
    'openflow-ca': join(dir, 'pki/switchca/cacert.pem'),
    'openflow-identities': identities,
  });
  const { client } = lab;
  const logs = (pattern: RegExp) =>
    eventuallyPasses(() => expect(lab.logged).toContainEqual(expect.stringMatching(pattern)));
  const identify = (name: string) =>
    ovs().vsctl(
      'set-ssl',
      ...[`${name}-privkey.pem`, `${name}-cert.pem`, 'pki/controllerca/cacert.pem'].map((file) => join(dir, file)),
    );
  await client.store(flow('a', 1));
  await client.write(flow('b', 2), '', 2);

  const bridge = await addBridge(lab.openflow);
  await logs(/TLS failed: .*a switch must connect to ssl:HOST:PORT/);
  await identify('stranger');
  await ovs().vsctl('set', 'controller', bridge.name, `target="ssl:${lab.openflow}"`);
  await logs(/its certificate is not trusted/);
  expect(await bridge.flows()).toEqual([]);

  await identify('edge-1');
  await client.settled();
  expect(await bridge.flows()).toEqual([line(1)]);

  const impostor = await addBridge(lab.openflow, 2n);
  await ovs().vsctl('set', 'controller', impostor.name, `target="ssl:${lab.openflow}"`);
  await logs(/its certificate "edge-1.*" .* is not bound to openflow:2/);
  expect(await impostor.flows()).toEqual([]);

  const fingerprint = execFileSync('openssl', [
    'x509',
    '-in',
    join(dir, 'edge-1-cert.pem'),
    '-noout',
    '-fingerprint',
    '-sha256',
  ]);
  writeFileSync(identities, `openflow:2: [other, "${String(fingerprint).trim().split('=')[1]}"]`);
  await client.settled('live', 2);
  expect([await impostor.flows(), (await client.settled('disconnected')).reason]).toEqual([
    [line(2)],
    expect.stringMatching(/not bound to openflow:1/),
  ]);

  copyFileSync(identities, join(dir, 'controller-cert.pem'));
  await logs(/cannot set up TLS from .*what was loaded before stays in force/);
});
