import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DataError, RpcNotAvailableError, ValidationError } from '../../src/index.js';
import { compileSchema } from '../../src/yang/compiler/compile.js';
import { eventually } from '../support/eventually.js';
import { failureOf, memoryStorage, open } from './support.js';

const compile = (body: string) =>
  compileSchema([
    { file: 'yang-ext.yang', text: readFileSync('yang/yang-ext.yang', 'utf8') },
    {
      file: 'a.yang',
      text: `module a { yang-version 1.1; namespace "urn:a"; prefix a; import yang-ext { prefix ext; }\n${body} }`,
    },
  ]);
const schema = compile(`
  identity lamp-context;
  list lamp { key id; ext:context-instance lamp-context; leaf id { type uint8; } }
  list door { key id; leaf id { type uint8; } }
  rpc double { input { leaf n { type uint8; mandatory true; } } output { leaf n { type uint8; } } }
  rpc light {
    input { leaf lamp { ext:context-reference lamp-context; type instance-identifier { require-instance false; } } }
    output { leaf by { type string; } }
  }
  notification rang { leaf times { type uint8; } }`);
const start = () => open(memoryStorage(), schema);

describe('an RPC', () => {
  test('is checked both ways, and is not available without an implementation', async () => {
    const { broker, register } = await start();
    const double = (input) => register('caller', 'consumer').rpcs.invoke('a:double', input);
    await expect(double({ n: 1 })).rejects.toThrow(RpcNotAvailableError);
    const implementation = broker.rpcs.implement('a:double', ({ n }) => ({ n: n * 2 }));
    expect(() => broker.rpcs.implement('a:double', () => undefined)).toThrow('already has an implementation');
    expect(await double({ n: 2 })).toEqual({ n: 4 });
    for (const input of [{}, { n: 'x' }]) await expect(double(input)).rejects.toThrow(ValidationError);
    expect(await failureOf(double({ n: 200 }))).toMatchObject({
      tag: 'operation-failed',
      message: expect.stringMatching(/^the output of a:double of app failed: .*"400" is not valid/),
    });
    implementation.close();
    await expect(double({ n: 1 })).rejects.toThrow(RpcNotAvailableError);
    await expect(broker.rpcs.invoke('a:dobble', {})).rejects.toThrow('did you mean "a:double"');
  });

  test('is routed by its context reference, however that is spelt, and else goes to the global implementation', async () => {
    const { broker } = await start();
    const { rpcs, root } = broker;
    const light = async (lamp) => (await rpcs.invoke('a:light', { lamp })).by;
    const first = rpcs.implement('a:light', () => ({ by: 'first' }), root.at('a:lamp', 1));
    rpcs.implement('a:light', () => ({ by: 'second' }), 'lamp=2');
    expect([await light(root.at('a:lamp', 1).toIdentifier()), await light('/a:lamp[a:id = "0x2"]')]).toEqual([
      'first',
      'second',
    ]);
    first.close();
    expect(await failureOf(light("/a:lamp[id='1']"))).toMatchObject({
      name: 'RpcNotAvailableError',
      message: "nothing implements the RPC a:light for /a:lamp[id='1']",
    });
    rpcs.implement('a:light', () => ({ by: 'global' }));
    expect([await light("/a:lamp[id='1']"), await light("/a:lamp[id='2']")]).toEqual(['global', 'second']);
    expect(() => rpcs.implement('a:light', () => undefined, 'door=1')).toThrow(
      'not a context-instance of a:lamp-context',
    );
    expect(() => rpcs.implement('a:double', () => undefined, 'lamp=1')).toThrow('is not routed');
  });

  test('is refused by its validators together, before the implementation runs', async () => {
    const { broker } = await start();
    const calls = [];
    broker.rpcs.implement('a:double', ({ n }) => void calls.push(n));
    for (const limit of [5, 7])
      broker.rpcs.addValidator('a:double', async ({ n }) => {
        if (n > limit) throw new DataError('invalid-value', `over ${limit}`);
      });
    await expect(broker.rpcs.invoke('a:double', { n: 9 })).rejects.toThrow('over 5; over 7');
    expect([await broker.rpcs.invoke('a:double', { n: 1 }), calls]).toEqual([{}, [1]]);
  });

  test.each([
    [
      'list l { key k; ext:context-instance nothing; leaf k { type uint8; } }',
      /a.yang:2: identity "nothing" is not defined/,
    ],
    [
      'identity i; rpc r { input { leaf l { ext:context-reference i; type string; } } }',
      /a.yang:2: .*instance-identifier/,
    ],
  ])('cannot be routed by %s', (body, message) => expect(() => compile(body)).toThrow(message));
});

test('a notification is checked, reaches every listener whatever the others do, and is not built for nobody', async () => {
  const { broker, logged } = await start();
  const { notifications } = broker;
  notifications.publish('a:rang', () => expect.unreachable());
  const heard = [];
  notifications.subscribe('a:rang', () => Promise.reject(new Error('deaf')));
  notifications.subscribe('a:rang', () => JSON.parse('{'));
  notifications.subscribe('a:rang', (content) => heard.push(content));
  notifications.publish('a:rang', { times: '2' });
  expect(() => notifications.publish('a:rang', { times: -1 })).toThrow(ValidationError);
  await eventually(() => logged.length === 2);
  expect(heard).toEqual([{ times: 2 }]);
});

test('closing a provider releases all that it registered', async () => {
  const { broker, register, put } = await start();
  const provider = register('leaving');
  const calls = [];
  const note = (name) => () => void calls.push(name);
  provider.config.listen('door', note('listener'));
  provider.config.addValidator('door', note('validator'));
  provider.config.addCommitHandler('door', note('handler'));
  provider.operational.addRefresher('door', note('refresher'));
  provider.notifications.subscribe('a:rang', note('subscriber'));
  provider.rpcs.implement('a:double', note('implementation'));
  provider.rpcs.addValidator('a:double', note('RPC validator'));
  await provider.config.createProducer('lamp').attachShard('lamp=1', { data: {}, prepare: note('shard') }).ready;
  async function exercise() {
    calls.length = 0;
    await put('door=1', {});
    await broker.operational.read('door=1');
    broker.notifications.publish('a:rang', {});
    const failures = [await failureOf(broker.rpcs.invoke('a:double', { n: 1 })), await failureOf(put('lamp=2', {}))];
    return [calls.length, ...failures.map((error) => error?.name), await broker.config.read('lamp=1')];
  }
  expect(await exercise()).toEqual([7, undefined, 'ClaimError', { id: 1 }]);
  provider[Symbol.dispose]();
  expect(await exercise()).toEqual([0, 'RpcNotAvailableError', undefined, undefined]);
  expect(() => provider.config.listen('door', note('late'))).toThrow('the registration of leaving is closed');
});

test('a consumer offers nothing', async () => {
  const { config, rpcs, notifications } = (await start()).register('reader', 'consumer');
  for (const offer of [
    () => config.addValidator('door', () => undefined),
    () => config.createProducer('door'),
    () => rpcs.implement('a:double', () => undefined),
    () => notifications.publish('a:rang', {}),
  ])
    expect(offer).toThrow('needs a provider');
});
