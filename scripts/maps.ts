// Opens the console's map on networks of 200 and 1,000 simulated switches, and measures it.
// `npm run maps -- FOLDER [WORD]` also saves the views there, and takes only the networks with that word in their name.

import type { Page } from 'playwright-core';
import { drawn, launchBrowser, overlapping } from '../test/console/chromium.js';
import { networkConfigOf, podNetwork } from '../test/console/support.js';
import { eventually } from '../test/support/eventually.js';
import { type End, leafAndSpine, type Topology, upTo } from '../test/support/fabric.js';
import { Server } from '../test/support/server.js';
import { SimulatedNetwork } from './bench/simulated-network.js';

const [folder, only = ''] = process.argv.slice(2);
const PATIENCE_MS = 300_000;

/** A mesh without labels, which the map has to arrange by its links alone. */
function mesh(columns: number, rows: number): Topology {
  const cells = upTo(rows).flatMap((row) => upTo(columns).map((column) => [row, column] as const));
  const end = (row: number, column: number, port: number): End => [`r${row}c${column}`, port];
  return {
    switches: cells.map(([row, column]) => ({ name: `r${row}c${column}`, label: '', edgePorts: [1] })),
    links: cells.flatMap(([row, column]) => [
      ...(column < columns ? [[end(row, column, 2), end(row, column + 1, 3)] as const] : []),
      ...(row < rows ? [[end(row, column, 4), end(row + 1, column, 5)] as const] : []),
    ]),
  };
}

const NETWORKS: Record<string, [topology: Topology, query: string]> = {
  'leaf-spine-200': [leafAndSpine(4, 196), ''],
  'pods-204': [podNetwork(8), '?group=pod1'],
  'mesh-200': [mesh(20, 10), ''],
  'leaf-spine-1000': [leafAndSpine(4, 996), ''],
  'pods-1004': [podNetwork(40), '?group=pod1'],
  'mesh-1000': [mesh(40, 25), ''],
};

async function seconds(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return Number(((performance.now() - start) / 1000).toFixed(1));
}

/** Resolves once the browser has painted a map on which something has the selector. */
async function painted(page: Page, selector: string): Promise<void> {
  const has = `document.querySelector('.canvas')?._cyreg?.cy?.elements(${JSON.stringify(selector)}).nonempty()`;
  await eventually(() => page.evaluate(has), PATIENCE_MS);
  await page.evaluate('new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))');
}

async function measure(page: Page, name: string, topology: Topology, query: string): Promise<object> {
  const [server, network] = [new Server(), new SimulatedNetwork(topology)];
  const save = async (view: string): Promise<unknown> =>
    folder && page.screenshot({ path: `${folder}/${name}${view}.png` });
  try {
    await server.start();
    await server.client.put('/rests/data/flowkeeper:network', networkConfigOf(topology));
    await network.connect(server.openflow);
    const isLive = async (): Promise<boolean> => {
      const { node = [] } = (await server.client.rpc('flowkeeper:get-overview', {})).output;
      return node.filter(({ phase }) => phase === 'live').length === topology.switches.length;
    };
    await eventually(isLive, PATIENCE_MS);
    const opening = await seconds(async () => {
      await page.goto(`${server.client.base}/console/#/network${query}`);
      await painted(page, 'node');
    });
    const boxes = await drawn(page, '.switch, .folded');
    await save('');
    const searching = await seconds(async () => {
      await page.getByLabel('Search the map').fill(String(topology.switches.at(-5)?.name));
      await painted(page, '.faded');
    });
    await save('-search');
    return {
      links: topology.links.length,
      boxes: boxes.length,
      overlapping: overlapping(boxes).length,
      'names, px': Number(boxes[0].fontSize.toFixed(1)),
      'opens, s': opening,
      'finds a switch, s': searching,
    };
  } finally {
    await page.goto('about:blank');
    network.close();
    await server.dispose();
  }
}

const browser = await launchBrowser();
try {
  const page = await browser.newPage({ viewport: { width: 1600, height: 900 } });
  const results: Record<string, object> = {};
  for (const [name, [topology, query]] of Object.entries(NETWORKS))
    if (name.includes(only)) results[name] = await measure(page, name, topology, query);
  console.table(results);
} finally {
  await browser.close();
}
