import { setImmediate } from 'node:timers/promises';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { hashPassword } from '../../src/access/secrets.js';
import { LoginThrottle } from '../../src/access/throttle.js';
import { commandLine } from '../support/cli.js';
import { Client, NODES } from '../support/client.js';
import { flow } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { Netconf } from '../support/netconf.js';
import { ADMIN, basic, READER, TOKEN, usersFile } from '../support/users.js';

test('failures space out the checks of their address, up to a bound, and are forgotten', async () => {
  const clock = new ManualClock();
  const throttle = new LoginThrottle(clock);
  async function waitOf(address: string, result?: string) {
    const began = clock.now();
    let checkedAt: number | undefined;
    const running = throttle.run(address, async () => {
      checkedAt = clock.now();
      return result;
    });
    for (await setImmediate(); checkedAt === undefined && clock.now() < began + 60_000; await setImmediate())
      clock.advance(250);
    await running;
    return checkedAt - began;
  }
  const waits = [];
  for (let host = 1; host <= 9; host++) waits.push(await waitOf(`2001:db8::${host}`));
  expect(waits).toEqual([0, 0, 0, 250, 500, 1000, 2000, 3000, 3000]);
  expect([await waitOf('2001:db8:1::1'), await waitOf('2001:db8::1', 'in')]).toEqual([0, 3000]);
  expect([await waitOf('2001:db8::1'), await waitOf('2001:db8::1')]).toEqual([0, 3000]);
  clock.advance(600_000);
  expect([await waitOf('2001:db8::1'), await waitOf('2001:db8::1')]).toEqual([0, 0]);
});

test('guesses wait, while tokens and those who are in do not, and the right password still gets in', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start({ users: await usersFile() }, { token: TOKEN, clock });
  await lab.client.store(flow('a', 1));
  const client = new Client(lab.client.base);
  onTestFinished(() => client.close());
  const statusAs = async (user: typeof ADMIN) => (await client.get(NODES, basic(user))).status;
  expect(await statusAs(READER)).toBe(200);
  for (const password of ['one', 'two', 'three']) expect(await statusAs({ ...ADMIN, password })).toBe(401);
  const answers = [];
  const waiting = [{ ...ADMIN, password: 'four' }, ADMIN].map(async (user) => answers.push(await statusAs(user)));
  // This takes as long as the two checks would have, had they not been throttled.
  for (const password of ['one', 'two', 'three']) await hashPassword(password);
  expect([await statusAs(READER), await statusAs({ ...ADMIN, password: TOKEN }), answers]).toEqual([200, 200, []]);
  await eventually(() => {
    clock.advance(100);
    return answers.length === waiting.length;
  });
  expect(answers.sort()).toEqual([200, 401]);
});

test.each([
  ['ed25519', {}],
  ['ecdsa', { bits: 256 }],
  ['rsa', { bits: 2048 }],
])('NETCONF takes an %s key, for its user only and until it is withdrawn', async (type, options) => {
  const users = await usersFile();
  const generate = () => {
    const pair = ssh2.utils.generateKeyPairSync(type, { ...options, comment: 'ada at home' });
    // The library drops a leading zero of an Ed25519 key, and then cannot read it.
    return ssh2.utils.parseKey(pair.private) instanceof Error ? generate() : pair;
  };
  const [own, foreign] = [generate(), generate()];
  const user = (input: string, ...args: string[]) => commandLine('', {}, input)('user', ...args, '--users', users);
  expect((await user(own.private, 'key', 'ada', 'laptop', '-')).err).toContain('is a private key');
  expect((await user(own.public.slice(0, 70), 'key', 'ada', 'laptop', '-')).err).toContain('must hold one public key');
  expect((await user(own.public, 'key', 'ada', 'ci', '-')).err).toContain('has a token ci already');
  expect((await user(`${own.public}\r\n`, 'key', 'ada', 'laptop', '-')).code).toBe(0);
  expect((await user('', 'list')).out).toMatch(/ada +admin +yes +ci +laptop\n/);

  const lab = await Lab.start({ users, netconf: true }, { token: TOKEN });
  await lab.client.store(flow('mine', 1));
  const open = (username: string, login: object) => Netconf.open(lab.netconf, { username, password: '', ...login });
  const session = await open('ada', { privateKey: own.private });
  expect(await session.read('running')).toContain('mine');
  const impostor = new (class extends ssh2.BaseAgent {
    getIdentities = (done) => done(null, [own.public]);
    sign = (_key, data, { hash }, done) => done(null, ssh2.utils.parseKey(foreign.private).sign(data, hash));
  })();
  for (const [name, login] of [
    ['rex', { privateKey: own.private }],
    ['ada', { privateKey: foreign.private }],
    ['ada', { agent: impostor }],
  ])
    await expect(open(name, login)).rejects.toThrow('authentication methods failed');
  expect(lab.logged.join()).toContain('wrong signature for a key of ada');

  await user('', 'revoke', 'ada', 'laptop');
  await eventually(() => session.isClosed);
  await expect(open('ada', { privateKey: own.private })).rejects.toThrow('authentication methods failed');
});
