import { execFile } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { leaf, putNetwork } from '../fleet/support.js';
import { commandLine, fileWith } from '../support/cli.js';
import { flow, line } from '../support/entries.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { MAIN } from '../support/server.js';
import { TOKEN, tokenOf, usersFile } from '../support/users.js';

const { rig } = useOpenVswitch();

test('a saved plan is carried out exactly, whatever became of its files, or says what has changed since', async () => {
  const { client, bridge } = await rig();
  const flowkeeper = commandLine(client.base);
  const plan = join(temporaryFolder(), 'plan.json');
  const file = fileWith('br0.flows', `${line(1)}\n`);
  const save = () => flowkeeper('diff', file, '--node', '1', '--prune', '--out', plan);
  expect(await save()).toMatchObject({ code: 4, out: expect.stringContaining('0 to remove') });
  await client.install(flow('block', 2));
  const { code, err } = await flowkeeper('apply', plan, '--wait');
  expect([code, await bridge.flows()]).toEqual([1, [line(2)]]);
  expect(err).toContain(`openflow:1: not in the plan: - ${line(2)}`);
  expect(err).toMatch(/out of date.*revision 1 by a local client \(HTTP\) has changed openflow:1/);

  await save();
  writeFileSync(file, `${line(5)}\n`);
  const members = Object.entries(JSON.parse(readFileSync(plan, 'utf8')));
  writeFileSync(plan, JSON.stringify(Object.fromEntries(members.reverse())));
  (await client.write(flow('elsewhere', 3), '', 2)).ok();
  expect(await flowkeeper('apply', plan, '--node', '2')).toMatchObject({ code: 2 });
  expect(await flowkeeper('apply', plan, file)).toMatchObject({ code: 2 });
  expect(await flowkeeper('apply', plan, '--wait')).toMatchObject({ code: 0 });
  expect(await bridge.flows()).toEqual([line(1)]);
  expect(await flowkeeper('apply', plan)).toMatchObject({ code: 1, err: expect.stringContaining('no longer so') });
  for (const damaged of [readFileSync(plan, 'utf8').slice(0, -1), '{"flowkeeper-plan": 1, "files": 7}'])
    expect(await flowkeeper('apply', fileWith('plan.json', damaged))).toMatchObject({
      code: 1,
      err: expect.stringContaining('is damaged'),
    });
});

test('a write with a base revision is refused once its switch or the network has changed', async () => {
  const { client } = await Lab.start();
  const statusFor = async (base: string) =>
    (await client.write(flow('b', 2), `?base-revision=${base}&dry-run=true`)).status;
  await client.store(flow('a', 1));
  (await client.write(flow('a', 1), '', 2)).ok();
  expect(await Promise.all(['0', '1', '2', '3', 'x'].map(statusFor))).toEqual([409, 200, 200, 409, 400]);
  (await putNetwork(client, { switch: [leaf(1)] })).ok();
  expect((await client.write(flow('b', 2), '?base-revision=2')).error).toMatchObject({
    'error-app-tag': 'changed-since',
    'error-message': expect.stringContaining('has changed flowkeeper:network'),
  });
  expect((await client.write(flow('b', 2), '?base-revision=3')).status).toBe(201);
});

test('a commit with the revision of a preview refuses what was staged after it', async () => {
  const { client, bridge } = await rig({ upgrade: true });
  const flowkeeper = commandLine(client.base);
  const previewed = async () => /--revision (\d+)/.exec((await flowkeeper('upgrade', 'preview')).err)?.[1] as string;
  await client.install(flow('a', 1));
  const stale = await previewed();
  await client.install(flow('b', 2));
  expect([(await flowkeeper('upgrade', 'commit', '--revision', stale)).code, await bridge.flows()]).toEqual([1, []]);
  await flowkeeper('upgrade', 'commit', '--revision', await previewed());
  expect(await bridge.flows()).toEqual([line(1), line(2)]);
});

test('the example checks, plans, reviews and applies from a git repository', async () => {
  const users = await usersFile({ ci: { role: 'reviewer' }, deploy: { role: 'admin', owners: ['routing'] } });
  const { client, bridge } = await rig({ users }, { token: TOKEN });
  const [repository, bin] = [temporaryFolder(), join(temporaryFolder(), 'bin')];
  cpSync('docs/examples/git', repository, { recursive: true });
  mkdirSync(bin);
  writeFileSync(join(bin, 'flowkeeper'), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 });
  const run = (user: string, command: string) =>
    promisify(execFile)('sh', ['-c', command], {
      cwd: repository,
      env: {
        ...process.env,
        PATH: `${bin}:${process.env.PATH}`,
        FLOWKEEPER_URL: client.base,
        FLOWKEEPER_TOKEN: tokenOf(user),
      },
    });
  const commit = 'git add flows && git -c user.name=Test -c user.email=test@example.org commit -qm Routes';
  (await client.write(flow('block', 9), '?owner=security')).ok();
  await run('ci', `git init -q && ${commit} && ./pipeline.sh check && ./pipeline.sh plan`);
  expect((await run('ci', './pipeline.sh review')).stdout).toContain('2 to add, 0 to change, 0 to remove');
  await expect(run('ci', './pipeline.sh apply')).rejects.toThrow('this needs admin');
  await run('deploy', './pipeline.sh apply');
  expect(await bridge.flows()).toEqual([
    line(9),
    'priority=10,ip,nw_dst=10.1.0.0/16 actions=output:1',
    'priority=10,ip,nw_dst=10.2.0.0/16 actions=output:2',
  ]);

  appendFileSync(join(repository, 'flows/routes.flows'), 'priority=20,ip,nw_dst=10.2.0.0/24 actions=drop\n');
  await expect(run('ci', `${commit} && ./pipeline.sh check`)).rejects.toMatchObject({
    stdout: expect.stringContaining('expected output:2'),
  });
});
