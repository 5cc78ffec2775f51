import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { nodeUrl, tableUrl, UPGRADE } from '../support/client.js';
import { flow } from '../support/entries.js';
import { Server } from '../support/server.js';

const LEGACY = '/restconf/config/opendaylight-inventory:nodes/node/openflow:1/table/0';
const FLOW = { flow: [flow('a', 1)] };
const REQUESTS: [string, string, object?][] = [
  ...[
    ...['/', '/console', '/console/', '/console/main.js', '/console/user', '/healthz', '/readyz', '/metrics'],
    ...['/openapi.json', '/.well-known/host-meta', '/.well-known/host-meta.json', '/rests', '/rests/data'],
    ...['/rests/operations', '/rests/modules/flowkeeper', '/rests/data/flowkeeper:status', '/restconf/operations'],
    ...['/restconf/operational/opendaylight-inventory:nodes', nodeUrl(), LEGACY],
  ].map((path): [string, string] => ['GET', path]),
  ...[
    [tableUrl(), '/flow=a'],
    [LEGACY, '/flow/a'],
  ].flatMap(([table, entry]): [string, string, object?][] => [
    ['PUT', `${table}${entry}?dry-run=true`, FLOW],
    ['POST', table, FLOW],
    ['POST', table, FLOW],
    ['PUT', table + entry, FLOW],
    ['PATCH', table + entry, FLOW],
    ['GET', `${table}?depth=2&fields=flow(id)&with-defaults=report-all`],
    ['HEAD', table + entry],
    ['OPTIONS', table + entry],
    ['DELETE', table + entry],
    ['DELETE', table + entry],
  ]),
  ['PUT', UPGRADE, { 'upgrade-config': { upgradeInProgress: true } }],
  ['POST', '/rests/operations/flowkeeper:commit-all', { input: {} }],
  ['POST', '/restconf/operations/arbitrator-reconcile:get-active-bundle', { input: { 'node-id': 1 } }],
];

function exportsOf(root: string): string[] {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return Object.entries<string>(exports).flatMap(([entry, file]) => {
    if (!file.endsWith('.js')) return `export ${entry}`;
    const declared = readFileSync(join(root, file.replace(/js$/, 'd.ts')), 'utf8');
    const listed = [...declared.matchAll(/^export (type )?\{(.*?)\}/gms)].flatMap(([, type = '', names]) =>
      names.split(',').flatMap((name) => (name.trim() ? type + name.trim().replace(/\w+ as /, '') : [])),
    );
    const own = [...declared.matchAll(/^export (?:declare \w+|(interface|type)) (\w+)/gm)];
    const names = [...listed, ...own.map(([, type, name]) => (type ? `type ${name}` : name))];
    return names.map((name) => `export ${entry} ${name}`);
  });
}

async function commandsOf(main: string, ...words: string[]): Promise<string[]> {
  const { stdout } = await promisify(execFile)(process.execPath, [main, ...words, '--help']);
  const command = ['flowkeeper', ...words].join(' ');
  const flags = [...stdout.matchAll(/^ {2}((?:-\w, )?--[\w-]+)/gm)].flatMap(([, names]) => names.split(', '));
  const lines = flags.map((flag) => `${command} ${flag}`);
  if (!stdout.split('\n')[0].includes('[command]')) return lines;
  for (const [, name] of stdout.matchAll(/^ {2}(?!help|flowkeeper)([a-z][a-z-]*)(?: [[<]| {2})/gm))
    lines.push(...(await commandsOf(main, ...words, name)));
  return lines;
}

async function definitionsOf(root: string): Promise<string[]> {
  const { DEFINITIONS } = await import(join(root, 'dist/settings/settings.js'));
  const { rpcs, notifications } = (await import(join(root, 'dist/yang/load.js'))).loadSchema();
  const membersOf = (lead: string, node) => [lead, ...[...node.children.keys()].map((name) => `${lead} ${name}`)];
  return [
    ...Object.keys(DEFINITIONS).map((name) => `setting ${name} ${DEFINITIONS[name].default}`.trim()),
    ...[...rpcs].flatMap(([name, rpc]) =>
      [...rpc.children].flatMap(([part, node]) => membersOf(`rpc ${name} ${part}`, node)),
    ),
    ...[...notifications].flatMap(([name, node]) => membersOf(`notification ${name}`, node)),
  ];
}

async function routesOf(main: string): Promise<string[]> {
  const server = new Server(undefined, main);
  try {
    await server.start();
    const { client } = server;
    const lines = [];
    for (const [index, [method, path, body]] of REQUESTS.entries())
      lines.push(`request ${index} ${method} ${path} ${(await client.send(method, path, body)).status}`);
    for (const stream of ['json/NETCONF', 'xml/config', 'json/operational'])
      lines.push(await client.subscribe(stream).then(() => `stream ${stream}`));
    const metrics = (await client.get('/metrics')).text.matchAll(/^# TYPE (.*)/gm);
    return [...lines, ...Array.from(metrics, ([, metric]) => `metric ${metric}`)];
  } finally {
    await server.dispose();
  }
}

/** Lists what a program can rely on in a built package, one fact per line. */
export async function surfaceOf(root: string): Promise<string[]> {
  const main = join(root, 'dist/cli/main.js');
  return [...exportsOf(root), ...(await commandsOf(main)), ...(await definitionsOf(root)), ...(await routesOf(main))];
}
