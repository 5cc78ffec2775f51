// Checks flowkeeper against a corpus: flows/*.xml with flows/expected.tsv, requests/, of13/ with one message a file,
// and pipelines/ with the dumps of real bridges.
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { decodeMessage, encodeMessage } from '../src/openflow/messages/message.js';
import { nodeUrl, tableUrl, WAIT } from '../test/support/client.js';
import { group, meter, output } from '../test/support/entries.js';
import { type Bridge, Ovs } from '../test/support/ovs.js';
import { Server } from '../test/support/server.js';
import { Tap } from '../test/support/tap.js';
import { checkPipelines } from './pipelines.js';

const [argument] = process.argv.slice(2);
if (argument === undefined) {
  console.error('usage: npm run conformance -- CORPUS_FOLDER');
  process.exit(2);
}
const corpus = resolve(process.env.INIT_CWD ?? '.', argument);
let passed = 0;
let failed = 0;

function report(name: string, fault: string | undefined): void {
  if (fault === undefined) passed++;
  else {
    failed++;
    console.log(`FAILED ${name}: ${fault}`);
  }
}

/** Messages are compared byte for byte, which is stricter than comparing their meaning and needs no second decoder. */
function checkMessages(): void {
  const files = readdirSync(join(corpus, 'of13'));
  for (const file of files) {
    const original = readFileSync(join(corpus, 'of13', file));
    try {
      const { message, xid, version } = decodeMessage(original);
      report(file, encodeMessage(message, xid, version).equals(original) ? undefined : 'it encodes to other bytes');
    } catch (error) {
      report(file, String(error));
    }
  }
  console.log(`of13: ${files.length} messages decoded and encoded again`);
}

interface Sample {
  readonly file: string;
  readonly expected: string;
  readonly xml: string;
  readonly url: string;
}

function readSamples(): Sample[] {
  const rows = readFileSync(join(corpus, 'flows', 'expected.tsv'), 'utf8')
    .trim()
    .split('\n');
  return rows.map((row) => {
    const [file = '', expected = ''] = row.trim().split('\t');
    const xml = readFileSync(join(corpus, 'flows', file), 'utf8');
    const flowLevel = xml.replace(/<instructions>[\s\S]*<\/instructions>/, '');
    const leaf = (name: string): string => new RegExp(`<${name}>([^<]*)<`).exec(flowLevel)?.[1] ?? '0';
    return { file, expected, xml, url: `${tableUrl(Number(leaf('table_id')))}/flow=${leaf('id')}` };
  });
}

/** A flow with no fixed answer must be installed, or refused or reported with a cause and absent from the switch. */
async function checkFlow({ client }: Server, bridge: Bridge, { file, expected, xml, url }: Sample): Promise<void> {
  const reply = await client.send('PUT', url + WAIT, xml);
  const flows = await bridge.flows();
  const outcome = reply.status < 300 ? flows.join(' | ') : `${reply.status} ${reply.error['error-message']}`;
  if (expected === '?') {
    console.log(`  ${file}: ${outcome}`);
    const isTrue =
      reply.status < 300 ? flows.length > 0 : flows.length === 0 && (reply.status === 400 || outcome.includes('OFP'));
    report(file, isTrue ? undefined : `the answer does not agree with the switch, which holds: ${flows}`);
  } else {
    report(file, outcome === expected ? undefined : `\n  expected ${expected}\n  got      ${outcome}`);
  }
  if (reply.status < 300 && expected !== '?') {
    const printed = (await client.rpc('flowkeeper:find-rules', { 'node-id': 1, kind: 'flow' })).output.rule
      .map(({ rule }: { rule: string }) => rule)
      .sort()
      .join(' | ');
    report(`${file} as printed`, printed === outcome ? undefined : `\n  expected ${outcome}\n  got      ${printed}`);
  }
  if (reply.status !== 400) await client.delete(url + WAIT);
}

/** With every flow on the switch, a restart must find nothing to send. */
async function checkRestart(server: Server, bridge: Bridge, tap: Tap, samples: readonly Sample[]): Promise<void> {
  for (const { xml, url } of samples) {
    const { status } = await server.client.send('PUT', url + WAIT, xml);
    // What the switch refuses is rightly tried again on a new connection.
    if (status === 500) await server.client.delete(url + WAIT);
  }
  const before = await bridge.tables();
  await server.kill();
  tap.forget();
  await server.start();
  await server.client.settled();
  const unchanged = String(await bridge.tables()) === String(before);
  report('restart', tap.mods() === 0 && unchanged ? undefined : `${tap.mods()} mods were sent`);
  console.log(`restart: ${tap.mods()} mods sent over ${before.length} installed rules`);
}

/** Derives the method and URL from a document's shape. A template is filled in with one switch and one number. */
function requestFor(file: string): { method: string; url: string; body: string } {
  const text = readFileSync(join(corpus, 'requests', file), 'utf8').replace(/\$\{i\}/g, '7');
  const leaf = (name: string, within: string = text): string | undefined =>
    new RegExp(`[<"]${name}(?:>|"\\s*:\\s*"?)([^<",\\s]+)`).exec(within)?.[1];
  if (text.includes('"input"')) {
    const rpc = text.includes('dpn-count')
      ? 'sal-bulk-flow:table-test'
      : `sal-flow:${text.includes('"instructions"') ? 'add' : 'remove'}-flow`;
    return { method: 'POST', url: `/rests/operations/${rpc}`, body: text };
  }
  const kind = /group-type/.test(text) ? 'group' : /meter-band/.test(text) ? 'meter' : 'flow';
  const id = kind === 'flow' ? leaf('id') : leaf(`${kind}-id`, text.replace(/<buckets>[\s\S]*<\/buckets>/, ''));
  const parent = kind === 'flow' ? tableUrl(Number(leaf('table_id'))) : nodeUrl();
  const body = file.includes('template') ? `{"${kind}": [${text}]}` : text;
  return { method: 'PUT', url: `${parent}/${kind}=${id}${WAIT}&timeout=2s`, body };
}

/** An accepted request must change the switch, and any other must leave it alone and name its cause. */
async function checkRequests({ client }: Server, bridge: Bridge): Promise<void> {
  const isFlow = (file: string): number =>
    Number(!/group-type|meter-band/.test(readFileSync(join(corpus, 'requests', file), 'utf8')));
  // Groups and meters go first, since some flows use them.
  const files = readdirSync(join(corpus, 'requests')).sort((a, b) => isFlow(a) - isFlow(b) || (a < b ? -1 : 1));
  console.log('requests:');
  for (const file of files) {
    const { method, url, body } = requestFor(file);
    const before = await bridge.tables();
    const reply = await client.send(method, url, body);
    const after = await bridge.tables();
    const changes = [
      ...after.filter((line) => !before.includes(line)),
      ...before.filter((line) => !after.includes(line)).map((line) => `gone: ${line}`),
    ];
    console.log(
      `  ${file}: ${reply.status} ${reply.status < 300 ? changes.join(' | ') : reply.error['error-message']}`,
    );
    const hasCause = (): boolean => reply.status !== 500 || /OFP|waits for/.test(reply.error['error-message'] ?? '');
    const isTrue = reply.status < 300 ? changes.length > 0 : changes.length === 0 && hasCause();
    report(file, isTrue ? undefined : 'the answer does not agree with the switch');
  }
}

async function checkFlows(): Promise<void> {
  const samples = readSamples();
  const ovs = await Ovs.start();
  const server = new Server();
  const tap = await Tap.start(server.openflow);
  try {
    await server.start();
    const bridge = await ovs.addBridge(tap.address);
    // Some samples use these.
    await server.client.install(group(2, output(1)), meter(1));
    console.log('flows with no fixed answer:');
    for (const sample of samples) await checkFlow(server, bridge, sample);
    console.log(
      `flows: ${samples.filter(({ expected }) => expected !== '?').length} compared with their expected lines`,
    );
    await checkRestart(server, bridge, tap, samples);
    await server.client.delete(nodeUrl() + WAIT);
    report('delete', (await bridge.tables()).length === 0 ? undefined : 'rules are left on the switch');
    await checkRequests(server, bridge);
  } finally {
    await server.dispose();
    tap.close();
    await ovs.stop();
  }
}

checkMessages();
await checkFlows();
await checkPipelines(join(corpus, 'pipelines'), report);
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
