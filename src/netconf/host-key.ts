import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import ssh2 from 'ssh2';
import { writeSecretFile } from '../common/files.js';
import { messageOf } from '../common/text.js';
import { SettingsError } from '../settings/settings.js';

/** Reads the SSH host key, and creates it at the first start, so that clients see the same host after every restart. */
export function hostKeyIn(file: string): Buffer {
  try {
    if (!existsSync(file)) {
      const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
      writeSecretFile(file, String(privateKey.export({ type: 'sec1', format: 'pem' })));
    }
    const text = readFileSync(file);
    const key = ssh2.utils.parseKey(text);
    if (key instanceof Error) throw key;
    if (!key.isPrivateKey()) throw new Error('it is not a private key');
    return text;
  } catch (error) {
    throw new SettingsError(`cannot use ${file} as the SSH host key: ${messageOf(error)}`);
  }
}
