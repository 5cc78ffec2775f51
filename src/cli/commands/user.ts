import { existsSync } from 'node:fs';
import { Command, Option } from 'commander';
import { hashPassword, hashToken, newToken } from '../../access/secrets.js';
import { type Account, checkName, ROLES, readAccounts, type UserRole, writeAccounts } from '../../access/users.js';
import { suggestion } from '../../common/text.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { askSecret, readText } from '../support/input.js';
import { print, show, table } from '../support/output.js';
import { addSettings } from '../support/settings.js';

const MIN_PASSWORD_LENGTH = 8;

/** The users file. Each change reads it anew, since typing a password takes time. */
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

/** From the terminal, or else the first line of standard input. */
async function newPasswordHash(): Promise<string> {
  const { isTTY } = process.stdin;
  const [password = ''] = isTTY ? [await askSecret('New password')] : (await readText('-')).split(/[\r\n]/);
  if (password.length < MIN_PASSWORD_LENGTH)
    throw new CommandError(`a password needs at least ${MIN_PASSWORD_LENGTH} characters`);
  if (isTTY && password !== (await askSecret('Once more'))) throw new CommandError('the two passwords differ');
  return hashPassword(password);
}

async function add(users: UsersFile, [name]: string[], options: { role: UserRole; password: boolean }): Promise<void> {
  const checked = checkName("a user's name", name);
  if (users.read().has(checked)) throw new CommandError(`there is a user ${checked} already`);
  const password = options.password ? await newPasswordHash() : undefined;
  users.set(checked, { role: options.role, password, tokens: new Map() });
}

async function setPassword(users: UsersFile, [name = '']: string[]): Promise<void> {
  users.account(name);
  users.change(name, { password: await newPasswordHash() });
}

function addToken(users: UsersFile, [name = '', label = '']: string[]): Promise<void> {
  const { tokens } = users.account(name);
  if (tokens.has(checkName("a token's name", label)))
    throw new CommandError(`${name} has a token ${label} already; revoke it, or choose another name`);
  const token = newToken();
  users.change(name, { tokens: new Map([...tokens, [label, hashToken(token)]]) });
  return print(`${token}\n`);
}

function revoke(users: UsersFile, [name = '', label = '']: string[]): void {
  const tokens = new Map(users.account(name).tokens);
  if (!tokens.delete(label))
    throw new CommandError(`${name} has no token ${label}${suggestion(label, [...tokens.keys()])}`);
  users.change(name, { tokens });
}

function remove(users: UsersFile, [name = '']: string[]): void {
  users.account(name);
  users.set(name, undefined);
}

function list(users: UsersFile, _: string[], { json }: { json?: boolean }): Promise<void> {
  const user = [...users.read()].map(([name, { role, password, tokens }]) => ({
    name,
    role,
    password: password !== undefined,
    tokens: [...tokens.keys()],
  }));
  const rows = user.map(({ name, role, password, tokens }) => [name, role, password ? 'yes' : 'no', tokens.join(', ')]);
  const lines = (): string[] => (rows.length > 0 ? table(['USER', 'ROLE', 'PASSWORD', 'TOKENS'], rows) : ['No users.']);
  return show({ json: { user }, lines }, json);
}

export function userCommand(): Command {
  const parent = new Command('user').description('edit the users file, which a running controller follows');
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
    .addOption(new Option('--role <ROLE>', 'what the user may do').choices(ROLES).default('read-only'))
    .option('--no-password', 'the user will have only tokens');
  subcommand('password <NAME>', "set a user's password", setPassword);
  subcommand('token <NAME> <TOKEN-NAME>', 'make a token, and print it this once', addToken);
  subcommand('revoke <NAME> <TOKEN-NAME>', 'withdraw a token', revoke);
  subcommand('remove <NAME>', 'remove a user', remove);
  subcommand('list', 'list the users', list).option('--json', 'print JSON, for scripts');
  return withExamples(
    parent,
    'user add ada --role admin --users users.yaml',
    'user token ada deploy --users users.yaml',
  );
}
