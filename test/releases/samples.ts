// The files in each release's folder were written by that release, as was `expected.json`. They are never edited.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import { commandLine } from '../support/cli.js';
import { EtcdCluster } from '../support/etcd.js';
import { temporaryFolder } from '../support/lab.js';

export const STORE_KINDS = ['LMDB', 'etcd', 'export'] as const;

const sample = (release: string, name: string) => fileURLToPath(new URL(`${release}/${name}`, import.meta.url));

export const jsonIn = (release: string, name: string) => JSON.parse(readFileSync(sample(release, name), 'utf8'));

/** The settings that open a copy of a release's store. `flags` are for the import of an export. */
export async function copyOfStore(release: string, kind: (typeof STORE_KINDS)[number], ...flags: string[]) {
  if (kind === 'etcd') {
    const etcd = await EtcdCluster.start(1);
    onTestFinished(() => etcd.stop());
    for (const [key, value] of Object.entries<string>(jsonIn(release, 'etcd.json')))
      spawnSync('etcdctl', [`--endpoints=${etcd.urls}`, 'put', key], {
        input: Buffer.from(value, 'base64'),
        env: { ...process.env, ETCDCTL_API: '3' },
      });
    return { etcd: String(etcd.urls), member: 'one', 'cluster.lease': '60s', 'etcd-timeout': '60s' };
  }
  const data = temporaryFolder();
  if (kind === 'LMDB')
    writeFileSync(join(data, 'config.mdb'), gunzipSync(readFileSync(sample(release, 'config.mdb.gz'))));
  else
    expect(await commandLine('')('import', '--data', data, ...flags, sample(release, 'export.jsonl'))).toMatchObject({
      code: 0,
    });
  return { data };
}
