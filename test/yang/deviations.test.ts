import { expect, test } from 'vitest';
import { loadSchema } from '../../src/yang/load.js';
import { Lab } from '../support/lab.js';
import { Netconf } from '../support/netconf.js';
import { configFault, faultOf, modulesWith, parse, schemaOf, yanglintAccepts } from './support.js';

const BASE = `grouping g { leaf n { type uint8; default 1; must ". != 7"; } }
  container c { presence p; uses g; leaf s { type string; } leaf-list v { type uint8; }
    list l { key k; leaf k { type uint8; } leaf u { type uint8; } }
    choice h { leaf x { type empty; } leaf y { type empty; } } action go; }
  rpc r { input { leaf i { type uint8; } } }`;
const deviation = (target: string, deviate: string) =>
  `deviation ${target.replaceAll('/', '/a:')} { deviate ${deviate} }`;

test.each([
  ['/c/s', 'not-supported;', { s: 'x' }, false],
  ['/c/h/x', 'not-supported;', { x: [null] }, false],
  ['/c/s', 'add { mandatory true; }', {}, false],
  ['/c/s', 'add { config false; }', { s: 'x' }, false],
  ['/c/v', 'add { max-elements 1; }', { v: [1, 2] }, false],
  ['/c/l', 'add { unique a:u; }', { l: [1, 2].map((k) => ({ k, u: 0 })) }, false],
  ['/c', 'add { must "a:n = 2"; }', {}, false],
  ['/c/n', 'replace { type uint16; }', { n: 300 }, true],
  ['/c/n', 'replace { default 7; }', {}, false],
  ['/c/n', 'delete { must ". != 7"; }', { n: 7 }, true],
])('deviating %s by %s turns the verdict on %j', (target, deviate, content, isValid) => {
  const document = { 'a:c': content };
  const verdicts = (...bodies: string[]) => {
    const schema = schemaOf(...bodies);
    const fault = faultOf(() => parse(schema, document)) ?? configFault(schema, undefined, parse(schema, document));
    return [fault === undefined, yanglintAccepts(bodies, document)];
  };
  expect(verdicts(BASE)).toEqual([!isValid, !isValid]);
  expect(verdicts(BASE, deviation(target, deviate))).toEqual([isValid, isValid]);
});

test('an RPC, an action or a part of one can be taken away', () => {
  const without = (target: string) => schemaOf(BASE, deviation(target, 'not-supported;'));
  expect([without('/r').rpcs.size, without('/c/go').actions.size]).toEqual([0, 0]);
  expect(without('/r/input/i').rpcs.get('a:r').children.get('input').children.size).toBe(0);
});

test.each([
  ['/c/nope', 'not-supported;', 'does not exist'],
  ['/c/n', 'add { default 2; }', 'has one already'],
  ['/c/s', 'replace { default x; }', 'has none'],
  ['/c/n', 'delete { default 2; }', 'none that reads "2"'],
  ['/c', 'add { max-elements 1; }', 'can have none'],
  ['/c/n', 'replace { type empty; }', 'cannot have a default'],
])('deviating %s by %s is not YANG', (target, deviate, message) => {
  const bodies = [BASE, deviation(target, deviate)];
  expect(() => schemaOf(...bodies)).toThrow(message);
  expect(yanglintAccepts(bodies)).toBe(false);
});

const IMPORTS = `import opendaylight-inventory { prefix i; } import flow-node-inventory { prefix f; }
  import flowkeeper-ledger { prefix l; } import sal-flow { prefix s; }`;
const FLOW = '/i:nodes/i:node/f:table/f:flow';

test.each([
  [`${FLOW}/f:priority`, 'not-supported;'],
  [`${FLOW}/f:priority`, 'replace { type string; }'],
  [`${FLOW}/f:cookie`, 'add { mandatory true; }'],
  ['/l:revisions', 'add { must "false()"; }'],
  ['/s:add-flow', 'not-supported;'],
])('flowkeeper keeps its own %s from %s', (target, deviate) =>
  expect(() => loadSchema([modulesWith(`${IMPORTS} deviation ${target} { deviate ${deviate} }`)])).toThrow(
    /a\.yang:3: flowkeeper relies on/,
  ),
);

test('a deviation can narrow flows, and is announced', async () => {
  const yang = [
    modulesWith(`${IMPORTS} revision 2020-01-01; deviation ${FLOW} { deviate add { must "f:priority < 100"; } }`),
  ];
  const lab = await Lab.start({ netconf: true }, { plugins: [{ name: 'a', yang }] });
  const statuses = [];
  for (const priority of [99, 100]) statuses.push((await lab.client.write({ id: 'f', priority })).status);
  expect(statuses).toEqual([201, 412]);
  const { module } = (await lab.client.get('/rests/data/ietf-yang-library:modules-state')).output;
  expect(module.filter((each) => each.deviation)).toMatchObject([
    { name: 'flow-node-inventory', deviation: [{ name: 'a', revision: '2020-01-01' }] },
  ]);
  const session = await Netconf.open(lab.netconf);
  expect(await session.rpc('<get><filter><netconf-state><capabilities/></netconf-state></filter></get>')).toMatch(
    /module=flow-node-inventory[^<]*deviations=a</,
  );
});
