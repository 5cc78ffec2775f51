import { join } from 'node:path';
import { hashPassword, hashToken } from '../../src/access/secrets.js';
import { writeAccounts } from '../../src/access/users.js';
import { temporaryFolder } from './lab.js';

export const ADMIN = { username: 'ada', password: 'pässword of ada' };
export const READER = { username: 'rex', password: 'password-of-rex' };
export const TOKEN = 'fk_token-of-ada';

const hashes = Promise.all([ADMIN, READER].map(({ password }) => hashPassword(password)));

export const basic = ({ username, password }: typeof ADMIN) => ({
  authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
});

/** A users file with an admin, who also has a token, and a read-only user. */
export async function usersFile(): Promise<string> {
  const file = join(temporaryFolder(), 'users.yaml');
  const [admin, reader] = await hashes;
  writeAccounts(
    file,
    new Map([
      [
        ADMIN.username,
        { role: 'admin', password: admin, tokens: new Map([['ci', hashToken(TOKEN)]]), keys: new Map() },
      ],
      [READER.username, { role: 'read-only', password: reader, tokens: new Map(), keys: new Map() }],
    ]),
  );
  return file;
}
