import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { reopenWindow } from '../support/reopened.js';

const flowkeeper = commandLine('');

test('an export for release 0.2.0 has its format, and lacks only what that cannot read', async () => {
  const data = temporaryFolder();
  const lab = await Lab.start({ data });
  const { client } = lab;
  await lab.attach();
  await reopenWindow(client);
  await lab.stop();

  const whole = await flowkeeper('export', '--data', data);
  const older = await flowkeeper('export', '--data', data, '--for-release', '0.2.0');
  expect(whole.out).toMatch(/rollback-details.*state\\":\\"reopened/s);
  const linesOf = (text: string) => text.split('\n').slice(0, -2);
  expect(linesOf(older.out)).toEqual(
    linesOf(whole.out.replace('\\"state\\":\\"reopened', '\\"state\\":\\"committing')).filter(
      (line) => !line.includes('rollback-details'),
    ),
  );
  expect(older.out).toMatch(/^\{"flowkeeper-backup":1\}\n/);
  expect(older.err).toContain('left out /flowkeeper-ledger:rollback-details/switch=openflow:1');
  expect((await flowkeeper('verify', fileWith('backup', older.out))).code).toBe(0);
});
