import { existsSync } from 'node:fs';
import { Command, Option } from 'commander';
import { KEY_TYPES, parsePublicKey } from '../../access/public-keys.js';
import { hashPassword, hashToken, newToken } from '../../access/secrets.js';
import { type Account, checkName, ROLES, readAccounts, type UserRole, writeAccounts } from '../../access/users.js';
import { suggestion } from '../../common/text.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { askSecret, readText, repeated } from '../support/input.js';
import { print, show, table } from '../support/output.js';
import { addSettings } from '../support/settings.js';

const MIN_PASSWORD_LENGTH = 8;

/** The users file. Every change reads the file again, because it may change while the user types a password. */
class UsersFile {
  constructor(private readonly file: string) {}

  read(): Map<string, Account> {
    return new Map(existsSync(this.file) ? readAccounts(this.file) : []);
  }

  account(name: string): Account {
    const accounts = this.read();
    const account = accounts.get(name);
    if (!account) throw new CommandError(`${this.file} has no user ${name}${suggestion(name, [...accounts.keys()])}`);
    return account;
  }

  set(name: string, account: Account | undefined): void {
    const accounts = this.read();
    if (account) accounts.set(name, account);
    else accounts.delete(name);
    writeAccounts(this.file, accounts);
  }

  change(name: string, changes: Partial<Account>): void {
    this.set(name, { ...this.account(name), ...changes });
  }
}

/** Reads a password from the terminal, or else from the first line of standard input, and hashes it. */
async function newPasswordHash(): Promise<string> {
  const { isTTY } = process.stdin;
  const [password = ''] = isTTY ? [await askSecret('New password')] : (await readText('-')).split(/[\r\n]/);
  if (password.length < MIN_PASSWORD_LENGTH)
    throw new CommandError(`a password needs at least ${MIN_PASSWORD_LENGTH} characters`);
  if (isTTY && password !== (await askSecret('Once more'))) throw new CommandError('the two passwords differ');
  return hashPassword(password);
}

async function add(
  users: UsersFile,
  [name]: string[],
  options: { role?: UserRole; owner?: string[]; password: boolean },
): Promise<void> {
  const owners = options.owner?.map((owner) => checkName('an owner', owner));
  const { role = owners ? 'admin' : 'read-only' } = options;
  if (owners && role !== 'admin')
    throw new CommandError(`a ${role} user writes nothing, so --owner does not apply`, Exit.USAGE);
  const checked = checkName("a user's name", name);
  if (users.read().has(checked)) throw new CommandError(`there is a user ${checked} already`);
  const password = options.password ? await newPasswordHash() : undefined;
  users.set(checked, { role, owners, password, tokens: new Map(), keys: new Map() });
}

async function setPassword(users: UsersFile, [name = '']: string[]): Promise<void> {
  users.account(name);
  users.change(name, { password: await newPasswordHash() });
}

/** Throws if the name is taken. Tokens and keys share one namespace, because `revoke` accepts either. */
function accountWithout(users: UsersFile, name: string, kind: 'token' | 'key', label: string): Account {
  const account = users.account(name);
  checkName(`a ${kind}'s name`, label);
  const taken = account.tokens.has(label) ? 'token' : account.keys.has(label) && 'key';
  if (taken) throw new CommandError(`${name} has a ${taken} ${label} already; revoke it, or choose another name`);
  return account;
}

function addToken(users: UsersFile, [name = '', label = '']: string[]): Promise<void> {
  const { tokens } = accountWithout(users, name, 'token', label);
  const token = newToken();
  users.change(name, { tokens: new Map([...tokens, [label, hashToken(token)]]) });
  return print(`${token}\n`);
}

async function addKey(users: UsersFile, [name = '', label = '', file = '']: string[]): Promise<void> {
  const text = await readText(file);
  const key = parsePublicKey(text);
  if (text.includes('PRIVATE KEY')) throw new CommandError(`${file} is a private key; give its .pub file`);
  if (!key)
    throw new CommandError(`${file} must hold one public key in OpenSSH's form, of type ${KEY_TYPES.join(', ')}`);
  users.change(name, { keys: new Map([...accountWithout(users, name, 'key', label).keys, [label, key]]) });
}

function revoke(users: UsersFile, [name = '', label = '']: string[]): void {
  const account = users.account(name);
  const [tokens, keys] = [new Map(account.tokens), new Map(account.keys)];
  if (!tokens.delete(label) && !keys.delete(label))
    throw new CommandError(
      `${name} has no token ${label}, and no such key${suggestion(label, [...tokens.keys(), ...keys.keys()])}`,
    );
  users.change(name, { tokens, keys });
}

function remove(users: UsersFile, [name = '']: string[]): void {
  users.account(name);
  users.set(name, undefined);
}

function list(users: UsersFile, _: string[], { json }: { json?: boolean }): Promise<void> {
  const user = [...users.read()].map(([name, { role, owners, password, tokens, keys }]) => ({
    name,
    role,
    owners,
    password: password !== undefined,
    tokens: [...tokens.keys()],
    keys: [...keys.keys()],
  }));
  const rows = user.map(({ name, role, owners, password, tokens, keys }) => [
    name,
    owners ? `${role} of ${owners.join(', ')}` : role,
    password ? 'yes' : 'no',
    tokens.join(', '),
    keys.join(', '),
  ]);
  const lines = (): string[] =>
    rows.length > 0 ? table(['USER', 'ROLE', 'PASSWORD', 'TOKENS', 'KEYS'], rows) : ['No users.'];
  return show({ json: { user }, lines }, json);
}

export function userCommand(): Command {
  const parent = new Command('user');
  function subcommand<Options>(
    usage: string,
    description: string,
    run: (users: UsersFile, names: string[], options: Options) => unknown,
  ): Command {
    const command = parent.command(usage).description(description);
    const setup = addSettings(command, ['users']);
    return command.action(async () => {
      const { users } = (await setup()).settings;
      if (!users) throw new CommandError('name the users file with --users', Exit.USAGE);
      await run(new UsersFile(users), command.args, command.opts() as Options);
    });
  }
  subcommand('add <NAME>', 'add a user, with a password from the terminal or standard input', add)
    .addOption(new Option('--role <ROLE>', 'what the user may do (default: read-only)').choices(ROLES))
    .option('--owner <NAME>', 'let the user write only the entries of this owner; may be repeated', repeated)
    .option('--no-password', 'the user will have only tokens and keys');
  subcommand('password <NAME>', "set a user's password", setPassword);
  subcommand('token <NAME> <TOKEN-NAME>', 'create a token and print it; it cannot be shown again', addToken);
  subcommand('key <NAME> <KEY-NAME> <FILE>', 'add an SSH public key, for NETCONF; - is standard input', addKey);
  subcommand('revoke <NAME> <TOKEN-OR-KEY>', 'withdraw a token or a key', revoke);
  subcommand('remove <NAME>', 'remove a user', remove);
  subcommand('list', 'list the users', list).option('--json', 'print JSON, for scripts');
  return withExamples(
    parent,
    'user add ada --role admin --users users.yaml',
    'user token ada deploy --users users.yaml',
  );
}
