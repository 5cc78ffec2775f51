import { expect, test } from 'vitest';
import { onceForAlike } from '../../src/cli/support/alike.js';
import { networkFrom } from '../../src/fleet/network.js';

const NUMBERS = [1, 2, 3, 4, 5, 6, 7, 8];
const network = networkFrom({
  switch: NUMBERS.map((n) => ({
    name: `s${n}`,
    node: String(n),
    label: ['leaf'],
    variable: Object.entries({ n, pod: n < 4 ? 100 : 200, mac: `AA:00:00:00:00:0${n}` }).map(([name, value]) => ({
      name,
      value: String(value),
    })),
  })),
});
const shown = (itemsOf: (n: number) => string[], numbers = NUMBERS) =>
  onceForAlike(
    network,
    numbers.map((n) => ({ id: `openflow:${n}`, summary: 'sum', items: itemsOf(n) })),
  );

test('a variable is shown only where it explains a difference, in whatever form and order the switches have it', () => {
  const itemsOf = (n: number) => [
    `priority=100,in_port=1,nw_dst=10.${n}.0.1,dl_vlan=${n < 4 ? 100 : 200} actions=output:1`,
    `dl_dst=aa:00:00:00:00:0${n} actions=set_field:${4096 + n}->vlan_vid`,
  ];
  expect(shown((n) => (n % 2 ? itemsOf(n) : itemsOf(n).reverse()))).toEqual([
    [
      '8 switches with label leaf, each: sum',
      `priority=100,in_port=1,nw_dst=10.\${n}.0.1,dl_vlan=\${pod} actions=output:1`,
      `dl_dst=\${mac} actions=set_field:\${n}+4096->vlan_vid`,
    ],
  ]);
});

test('a switch that differs otherwise is shown by itself', () => {
  expect(shown((n) => [`output:${n === 1 ? 9 : n}`])).toEqual([
    ['s1 (openflow:1): sum', 'output:9'],
    ['7 switches with label leaf (all but s1 (openflow:1)), each: sum', `output:\${n}`],
  ]);
});

test('two items never stand for the same one of another switch', () => {
  expect(shown((n) => (n === 1 ? ['output:1', 'output:2'] : ['output:2', 'drop']), [1, 2])).toHaveLength(2);
});

test('switches without names are never joined', () => {
  expect(shown(() => ['drop'], [11, 12]).map(([heading]) => heading)).toEqual(['openflow:11: sum', 'openflow:12: sum']);
});
