import { randomBytes } from 'node:crypto';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { NotSentError, PeerChannel } from '../../src/cluster/channel.js';
import { pack, unpack } from '../../src/cluster/packing.js';
import { runNow } from '../../src/common/pausable.js';
import { listOf } from '../../src/model/data.js';
import { sameData } from '../../src/yang/data/data.js';
import { KeyedList } from '../../src/yang/data/keyed-list.js';

async function open(secret: Buffer) {
  const served = [];
  const echo = (request, reply) => reply.send(served[served.push(request) - 1]);
  const channel = new PeerChannel(secret, new Map([['echo', echo]]), pino({ level: 'silent' }));
  onTestFinished(() => channel.close());
  const peer = { name: 'peer', incarnation: '', host: '127.0.0.1', port: await channel.listen('127.0.0.1', 0) };
  const ask = async (other, message, service = 'echo') =>
    (await channel.ask(other.peer, service, message, new AbortController().signal).next()).value;
  return { peer, served, ask };
}

test('members exchange trees exactly, long lists inside long lists included', async () => {
  const secret = randomBytes(32);
  const [one, other] = [await open(secret), await open(secret)];
  const list = (entry) =>
    listOf(
      'id',
      Array.from({ length: 130 }, (_, id) => ({ id, ...entry })),
    );
  const tree = { outer: list({ inner: list({ big: 2n ** 64n - 1n, text: 'a\nb\r\u2028é\0', items: [1n, 2n] }) }) };
  expect(sameData(await one.ask(other, tree), tree)).toBe(true);
  await expect(one.ask(other, {}, 'newer')).rejects.toThrow(NotSentError);
});

test('a process with another secret is not served', async () => {
  const [member, stranger] = [await open(randomBytes(32)), await open(randomBytes(32))];
  await expect(stranger.ask(member, {})).rejects.toThrow(NotSentError);
  expect(member.served).toEqual([]);
});

test.each([3, 200])("a list of %i entries keeps its user's order between members", (count) => {
  const entries = Array.from({ length: count }, (_, index) => ({ id: count - index }));
  const list = runNow(unpack(runNow(pack(KeyedList.of(['id'], entries, true)))));
  expect([...list]).toEqual(entries);
});

test('a packed text has nothing that any release of Node takes for the end of a line', () => {
  const text = 'a\u2028b\\\u2029\r\n';
  const lines = runNow(pack(text));
  expect([lines.join('').match(/[\r\n\u2028\u2029]/), runNow(unpack(lines))]).toEqual([null, text]);
});
