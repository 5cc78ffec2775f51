// Reads and writes the users file: names, roles and secrets.

import { stringify } from 'yaml';
import { writeSecretFile } from '../common/files.js';
import { isPlainName, messageOf, PLAIN_NAME_RULE, suggestion } from '../common/text.js';
import { SettingsError } from '../settings/settings.js';
import { readYamlFile } from '../settings/sources.js';
import { parsePublicKey } from './public-keys.js';
import { PASSWORD_HASH, TOKEN_HASH } from './secrets.js';

export const ROLES = ['read-only', 'reviewer', 'admin'] as const;

export type UserRole = (typeof ROLES)[number];

export interface Account {
  readonly role: UserRole;
  /** Restricts an admin to these owners' entries. The first owner is the default for writes that name none. */
  readonly owners?: readonly string[];
  /** The password's hash. */
  readonly password?: string;
  /** The hashes of the tokens, by token name. */
  readonly tokens: ReadonlyMap<string, string>;
  /** SSH public keys for NETCONF, by key name. */
  readonly keys: ReadonlyMap<string, string>;
}

export type Accounts = ReadonlyMap<string, Account>;

const FIELDS = ['role', 'owners', 'password', 'tokens', 'keys'];

export function checkName(what: string, name: unknown): string {
  if (typeof name === 'string' && isPlainName(name)) return name;
  throw new SettingsError(`${what} takes ${PLAIN_NAME_RULE}`);
}

function parseKeys(lines: unknown): Map<string, string> | undefined {
  if (!(lines instanceof Map)) return undefined;
  const keys = new Map([...lines].map(([name, line]) => [String(name), parsePublicKey(String(line)) ?? '']));
  return [...keys.values()].includes('') ? undefined : keys;
}

/** Messages never quote a value, because it may be a secret that was written instead of its hash. */
function parseAccount(place: string, fields: unknown): Account {
  const refuse = (reason: string): Error => new SettingsError(`${place} ${reason}`);
  if (!(fields instanceof Map)) throw refuse(`needs a role, and a password, tokens or keys`);
  const unknown = [...fields.keys()].map(String).find((key) => !FIELDS.includes(key));
  if (unknown !== undefined) throw refuse(`can have only ${FIELDS.join(', ')}${suggestion(unknown, FIELDS)}`);
  const role = ROLES.find((each) => each === fields.get('role'));
  const password = fields.get('password') || undefined;
  const tokens: unknown = fields.get('tokens') || new Map();
  if (!role) throw refuse(`needs the role ${ROLES.join(' or ')}`);
  const owners: unknown = fields.get('owners');
  if (fields.has('owners') && (role !== 'admin' || !Array.isArray(owners) || owners.length === 0))
    throw refuse('can have owners only with the role admin, and as a list of names, such as [red]');
  if (password !== undefined && !(typeof password === 'string' && PASSWORD_HASH.test(password)))
    throw refuse('has a password that is not a hash; set it with "flowkeeper user password"');
  if (
    !(tokens instanceof Map) ||
    ![...tokens.values()].every((hash) => typeof hash === 'string' && TOKEN_HASH.test(hash))
  )
    throw refuse('has a token that is not a hash; make one with "flowkeeper user token"');
  const keys = parseKeys(fields.get('keys') || new Map());
  if (!keys) throw refuse('has a key that is not a named SSH public key; add one with "flowkeeper user key"');
  const bound = Array.isArray(owners) ? owners.map((each) => checkName(`${place}: an owner`, each)) : undefined;
  return { role, owners: bound, password, tokens, keys };
}

export function readAccounts(file: string): Accounts {
  const document = readYamlFile(file) || new Map();
  if (!(document instanceof Map))
    throw new SettingsError(`${file} must hold users by name; add one with "flowkeeper user add"`);
  return new Map(
    [...document].map(([name, fields]) => [
      checkName(`${file}: a user's name`, name),
      parseAccount(`${file}: user ${name}`, fields),
    ]),
  );
}

export function writeAccounts(file: string, accounts: Accounts): void {
  const users = [...accounts].map(([name, { tokens, keys, ...rest }]): [string, object] => [
    name,
    { ...rest, ...(tokens.size > 0 && { tokens }), ...(keys.size > 0 && { keys }) },
  ]);
  try {
    writeSecretFile(file, stringify(new Map(users), { lineWidth: 0 }));
  } catch (error) {
    throw new SettingsError(`cannot write ${file}: ${messageOf(error)}`);
  }
}
