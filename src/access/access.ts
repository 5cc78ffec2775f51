import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import { listSome } from '../common/text.js';
import { followFiles } from '../settings/followed.js';
import { DataError } from '../yang/errors.js';
import type { ContainerNode } from '../yang/schema.js';
import { hashToken, isPassword } from './secrets.js';
import { LoginThrottle } from './throttle.js';
import { type Account, type Accounts, readAccounts, type UserRole } from './users.js';

/** An authenticated user. */
export interface User {
  readonly name: string;
  readonly role: UserRole;
  /** If set, the user may write only the entries of these owners. */
  readonly owners: readonly string[] | undefined;
  /** Fires when the user's secret or role is withdrawn. The user's open sessions and streams must then be closed. */
  readonly revoked: AbortSignal;
}

/** A token needs no name, and can also be given as its user's password. */
export interface Credentials {
  readonly name?: string;
  readonly secret: string;
}

interface Grant extends User {
  /** The stored hash or public key that the credentials matched. */
  readonly proof: string;
  revoke(): void;
}

export const SMALL_BODY_BYTES = 1024 * 1024;

function grant(name: string, { role, owners }: Pick<Account, 'role' | 'owners'>, proof: string): Grant {
  const revocation = new AbortController();
  setMaxListeners(0, revocation.signal);
  return { name, role, owners, proof, revoked: revocation.signal, revoke: () => revocation.abort() };
}

/** Throws unless the user may edit config. The commit itself restricts a user to the entries of their owners. */
export function checkMayEdit({ name, role }: User, isDryRun: boolean): void {
  if (role === 'admin' || (role === 'reviewer' && isDryRun)) return;
  const needed = isDryRun ? 'reviewer or admin' : 'admin';
  throw new DataError('access-denied', `user ${name} has the role ${role}, and this needs ${needed}`);
}

/** Throws unless the user may make changes other than edits of config. */
export function checkMayAdminister(user: User): void {
  checkMayEdit(user, false);
  if (user.owners)
    throw new DataError('access-denied', `user ${user.name} may write only the entries of ${listSome(user.owners)}`);
}

export function checkMayCall(user: User, rpc: ContainerNode): void {
  if (rpc.member === 'flowkeeper:undo') checkMayEdit(user, false);
  else if (!rpc.readOnly) checkMayAdminister(user);
}

/** A read-only user never needs to send a large body. */
export function bodyLimitOf({ role }: User, limit: number): number {
  return role === 'read-only' ? Math.min(limit, SMALL_BODY_BYTES) : limit;
}

/** Authenticates users for every protocol, and reloads the users file when it changes. */
export class Access {
  /** Without a users file, every client is this admin. */
  readonly anyone: User | undefined;
  private accounts: Accounts = new Map();
  /**
   * Accepted logins, keyed by a hash of the credentials, so that a password is checked once and not on every request.
   * The key includes the address, or guesses from other addresses could be tested against the cache without delay.
   */
  private readonly grants: Map<string, Grant> = new Map();
  private readonly checking: Map<string, Promise<User | undefined>> = new Map();
  private readonly throttle: LoginThrottle;
  private readonly stopFollowing: Cleanup;

  constructor(
    private readonly file: string,
    clock: Clock,
    private readonly log: Logger,
  ) {
    this.anyone = file ? undefined : grant('a local client', { role: 'admin' }, '');
    this.throttle = new LoginThrottle(clock);
    this.stopFollowing = file ? followFiles([file], () => this.load(), clock, log) : () => undefined;
  }

  close(): void {
    this.throttle.close();
    void this.stopFollowing();
  }

  get hasUsers(): boolean {
    return this.accounts.size > 0;
  }

  /** Returns undefined for wrong credentials. Credentials that were accepted before are answered synchronously. */
  admit(credentials: Credentials, address: string): User | undefined | Promise<User | undefined> {
    if (this.anyone) return this.anyone;
    const key = hashToken(JSON.stringify([credentials.name, credentials.secret, address]));
    return (
      this.grants.get(key) ??
      this.byToken(key, credentials) ??
      this.checking.get(key) ??
      this.byPassword(key, credentials, address)
    );
  }

  /** Finds the user's public key with this SSH encoding. */
  publicKeyOf(name: string, encoded: Buffer): string | undefined {
    const base64 = encoded.toString('base64');
    return [...(this.accounts.get(name)?.keys.values() ?? [])].find((key) => key.split(' ')[1] === base64);
  }

  /** The caller must have verified a signature made with the key. */
  admitByKey(name: string, publicKey: string): User | undefined {
    const account = this.accounts.get(name);
    const key = JSON.stringify([name, publicKey]);
    return this.grants.get(key) ?? (account && this.remember(key, grant(name, account, publicKey)));
  }

  private byToken(key: string, { name, secret }: Credentials): User | undefined {
    const proof = hashToken(secret);
    const found = [...this.accounts].find(([, { tokens }]) => [...tokens.values()].includes(proof));
    return found && (name ?? found[0]) === found[0] ? this.remember(key, grant(found[0], found[1], proof)) : undefined;
  }

  private byPassword(
    key: string,
    { name, secret }: Credentials,
    address: string,
  ): Promise<User | undefined> | undefined {
    if (name === undefined) return undefined;
    const check = async (): Promise<User | undefined> => {
      const account = this.accounts.get(name);
      if ((await isPassword(secret, account?.password)) && account?.password)
        return this.remember(key, grant(name, account, account.password));
      // An unknown name is not logged, since it may be a password typed in the wrong field.
      this.log.warn(`a login from ${address} failed: ${account ? `wrong password for ${name}` : 'no such user'}`);
      return undefined;
    };
    const outcome = this.throttle.run(address, check).finally(() => this.checking.delete(key));
    this.checking.set(key, outcome);
    return outcome;
  }

  private remember(key: string, granted: Grant): User | undefined {
    if (!this.stillHolds(granted)) return undefined;
    this.grants.set(key, granted);
    return granted;
  }

  private stillHolds({ name, role, owners, proof }: Grant): boolean {
    const account = this.accounts.get(name);
    return (
      account?.role === role &&
      String(account.owners ?? '') === String(owners ?? '') &&
      [account.password, ...account.tokens.values(), ...account.keys.values()].includes(proof)
    );
  }

  private load(): void {
    this.accounts = readAccounts(this.file);
    for (const [key, granted] of this.grants) {
      if (this.stillHolds(granted)) continue;
      this.grants.delete(key);
      granted.revoke();
    }
  }
}
