import { expect, test } from 'vitest';
import { loadSchema } from '../../src/yang/load.js';
import { isParent } from '../../src/yang/schema.js';
import { fileWith } from '../support/cli.js';
import { nodeRef, tableUrl, WAIT } from '../support/client.js';
import { apply, flow, group, groupLine, instructions, line, meter, meterLine, output } from '../support/entries.js';
import { compiled, ENTRY_NODES, placesBelow, wrapped } from '../support/entry-schema.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

/** Writes a plugin with these augments. A module's name serves as its prefix. */
function pluginWith(augments: [target: string, body: string][]): string {
  const modules = new Set(augments.flatMap(([target]) => target.match(/[\w-]+(?=:)/g) ?? []));
  return fileWith(
    'acme.yang',
    `module acme { yang-version 1.1; namespace "urn:acme"; prefix acme;
      ${[...modules].map((name) => `import ${name} { prefix ${name}; }`).join('\n')}
      ${augments.map(([target, body]) => `augment "${target}" { ${body} }`).join('\n')} }`,
  );
}

const targetOf = (nodes): string =>
  nodes
    .flatMap((node) =>
      [
        ...node.cases.flatMap(({ choice, name }) => [
          [choice.module, choice.name],
          [name === 'nicira' ? node.module : choice.module, name],
        ]),
        [node.module, node.name],
      ].map(([module, name]) => `/${module.name}:${name}`),
    )
    .join('');

const ADDED = `leaf tint { type string; } leaf-list tints { type string; } container box { leaf size { type uint8; } }
  list rows { key row; leaf row { type uint8; } }`;
const VALUES = { tint: 'red', tints: ['red'], box: { size: 1 }, rows: [{ row: 1 }] };
const ONLY_WARNED = ['instructions', 'buckets', 'bucket', 'meter-band-headers'];

test.each(['flow', 'group', 'meter'])('what a plugin adds at any depth of a %s is refused by name', (kind) => {
  const places = placesBelow(kind).filter((path) => isParent(path.at(-1)));
  const namesakeIn = (path): string | undefined =>
    [...path.at(-1).children.keys()].findLast((name) => !path.at(-1).keys?.includes(name));
  const schema = loadSchema([
    pluginWith(
      places.map((path) => [
        targetOf([...ENTRY_NODES[kind], ...path]),
        ADDED + (namesakeIn(path) ? `leaf ${namesakeIn(path)} { type string; }` : ''),
      ]),
    ),
  ]);
  expect(places.length).toBeGreaterThan(2);
  for (const path of places) {
    const added = [...Object.entries(VALUES), ...(namesakeIn(path) ? [[namesakeIn(path), 'red']] : [])];
    for (const [name, value] of added) {
      const base = kind === 'group' ? { 'group-type': 'group-all' } : {};
      const { problem, notes } = compiled(kind, { ...base, ...wrapped(path, { [`acme:${name}`]: value }) }, schema);
      const { name: place } = path.at(-1);
      if (ONLY_WARNED.includes(place))
        expect([problem, notes.warnings]).toEqual([
          undefined,
          expect.arrayContaining([expect.stringContaining(`${name}" under "${place}"`)]),
        ]);
      else expect(problem?.reason).toMatch(new RegExp(`${place}(=[^/]+)?/(acme:)?${name}" is defined by a plugin`));
    }
  }
});

const NODE = '/opendaylight-inventory:nodes/opendaylight-inventory:node';
const steps = (module: string, path: string): string => path.replace(/(^|\/)/g, `/${module}:`);
const FLOW = NODE + steps('flow-node-inventory', 'table/flow');
const TINT = 'leaf tint { type string; }';
const INSTRUCTION = 'instructions/instruction/instruction';
const ACTION = `${INSTRUCTION}/apply-actions/apply-actions/action/action`;
const tinted = { match: { 'acme:tint': 'red' }, ...instructions(apply(output(2))) };

test('new cases of choices are refused, and notes on a flow, a group and a meter are kept', async () => {
  const plugin = pluginWith([
    ...['table/flow', 'group', 'meter'].map((path) => [NODE + steps('flow-node-inventory', path), TINT]),
    ...['match/layer-3-match', INSTRUCTION, ACTION].map((path) => [FLOW + steps('flow-node-inventory', path), TINT]),
    [NODE + steps('flow-node-inventory', 'group/buckets/bucket/action/action'), TINT],
    [NODE + steps('flow-node-inventory', 'meter/meter-band-headers/meter-band-header/band-type'), TINT],
  ]);
  const { client, bridge } = await rig({ plugin });
  const tint = { 'acme:tint': 'red' };
  for (const entry of [
    { id: 'f', ...tinted },
    { id: 'f', ...instructions(tint) },
    { id: 'f', ...instructions(apply(tint)) },
    group(1, tint),
    { 'meter-id': 1, 'meter-band-headers': { 'meter-band-header': [{ 'band-id': 0, ...tint }] } },
  ]) {
    const { status, error } = await client.write(entry);
    expect([status, error['error-message']]).toEqual([400, expect.stringContaining('/tint" is defined by a plugin')]);
  }
  await client.install(...[flow('f', 1), group(1, output(2)), meter(1)].map((entry) => ({ ...entry, ...tint })));
  expect(await bridge.tables()).toEqual([line(1), groupLine(1, 'output:2'), meterLine(1)]);
  expect((await client.status()).warning).toBeUndefined();
});

test('a store that holds such a flow opens whole, and the flow is failed and leaves the switch', async () => {
  const plugin = pluginWith([[`${FLOW}/flow-node-inventory:match`, TINT]]);
  const { lab, client, bridge } = await rig({ plugin, validation: 'lenient' });
  await client.store({ id: 'tinted', ...tinted }, flow('a', 1));
  await lab.stop();
  await bridge.addFlows('actions=output:2');
  await lab.restart({ validation: 'strict' });
  await client.settled();
  await client.install(flow('b', 2));
  expect(await client.entryStatuses()).toEqual({ 'flow=tinted': expect.stringMatching(/^failed: .*"match\/tint"/) });
  expect(await bridge.flows()).toEqual([line(1), line(2)]);
  expect((await client.get(`${tableUrl()}/flow=tinted?content=config`)).text).toContain('acme:tint');
  await client.delete(`${tableUrl()}/flow=tinted${WAIT}`);
  expect(await client.entryStatuses()).toEqual({});
});

test('RPCs refuse them too, so a removal does not take every flow', async () => {
  const tint = { 'acme:tint': 'red' };
  const batch = 'batch/batch-choice/flat-batch-add-flow/flat-batch-add-flow/match';
  const batched = (match) => ({ batch: [{ 'batch-order': 0, 'flat-batch-add-flow': [{ 'batch-order': 0, match }] }] });
  const item = { node: nodeRef(), ...tinted };
  const calls: [string, string, object][] = [
    ['sal-flow:add-flow', 'match', tinted],
    ['sal-flow:remove-flow', 'match', tinted],
    ['sal-flow:update-flow', 'original-flow/match', { 'original-flow': tinted, 'updated-flow': {} }],
    ['sal-flow:update-flow', 'updated-flow/match', { 'updated-flow': tinted }],
    ['sal-flat-batch:process-flat-batch', batch, batched(tint)],
    ['sal-bulk-flow:add-flows-rpc', 'bulk-flow-item/match', { node: undefined, 'bulk-flow-item': [item] }],
    [
      'sal-bulk-flow:add-flows-ds',
      'bulk-flow-ds-item/match',
      { node: undefined, 'bulk-flow-ds-item': [{ ...item, 'flow-id': 'f' }] },
    ],
    ['sal-group:add-group', 'buckets/bucket/action', group(1, { ...output(2), ...tint })],
    [
      'sal-meter:add-meter',
      'meter-band-headers/meter-band-header',
      { 'meter-id': 1, 'meter-band-headers': { 'meter-band-header': [{ 'band-id': 0, 'drop-rate': 1, ...tint }] } },
    ],
    ['packet-processing:transmit-packet', 'action', { action: [{ order: 0, ...output(2), ...tint }] }],
    ['opendaylight-direct-statistics:get-flow-statistics', 'match', { match: tint }],
  ];
  const plugin = pluginWith(
    calls.map(([rpc, path]) => [
      `/${rpc}${steps(rpc.split(':')[0], `input/${path}`)}`,
      path === batch ? `${TINT} leaf extension-list { type string; }` : TINT,
    ]),
  );
  const { client, bridge } = await rig({ plugin, validation: 'lenient' });
  await bridge.addFlows(line(1));
  const refusalOf = async (rpc: string, input: object) => {
    const { status, text } = await client.call(rpc, input);
    return [rpc, status, /([\w-]+)\\" is defined by a plugin/.exec(text)?.[1]];
  };
  for (const [rpc, , input] of calls) expect(await refusalOf(rpc, input)).toEqual([rpc, 400, 'tint']);
  const rpc = 'sal-flat-batch:process-flat-batch';
  expect(await refusalOf(rpc, batched({ 'acme:extension-list': 'x' }))).toEqual([rpc, 400, 'extension-list']);
  expect(await bridge.tables()).toEqual([line(1)]);
});
