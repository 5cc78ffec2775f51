import { join } from 'node:path';
import { hashPassword, hashToken } from '../../src/access/secrets.js';
import { type Account, writeAccounts } from '../../src/access/users.js';
import { temporaryFolder } from './lab.js';

export const ADMIN = { username: 'ada', password: 'pässword of ada' };
export const READER = { username: 'rex', password: 'password-of-rex' };
export const TOKEN = 'fk_token-of-ada';

const hashes = Promise.all([ADMIN, READER].map(({ password }) => hashPassword(password)));

export const basic = ({ username, password }: typeof ADMIN) => ({
  authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
});

export const tokenOf = (name: string): string => `fk_token-of-${name}`;

/**
 * Writes a users file with an admin who also has a token, a read-only user, and `others`, who have only their
 * `tokenOf`.
 */
export async function usersFile(others: Record<string, Pick<Account, 'role' | 'owners'>> = {}): Promise<string> {
  const file = join(temporaryFolder(), 'users.yaml');
  const [admin, reader] = await hashes;
  writeAccounts(
    file,
    new Map<string, Account>([
      ...Object.entries(others).map(([name, rights]): [string, Account] => [
        name,
        { ...rights, tokens: new Map([['ci', hashToken(tokenOf(name))]]), keys: new Map() },
      ]),
      [
        ADMIN.username,
        { role: 'admin', password: admin, tokens: new Map([['ci', hashToken(TOKEN)]]), keys: new Map() },
      ],
      [READER.username, { role: 'read-only', password: reader, tokens: new Map(), keys: new Map() }],
    ]),
  );
  return file;
}
