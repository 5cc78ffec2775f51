// Creates and checks passwords and tokens. Only their hashes are stored.
import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

/**
 * The base-2 logarithm of scrypt's N, with r = 8 and p = 1. Each hash records its cost, so this can be raised later.
 */
const COST = 15;
const KEY_BYTES = 32;

export const PASSWORD_HASH = /^scrypt:(1[0-7]):([\w-]{22}):([\w-]{43})$/;
export const TOKEN_HASH = /^sha256:[\w-]{43}$/;

function derive(password: string, salt: Buffer, cost: number): Promise<Buffer> {
  const options = { N: 2 ** cost, maxmem: 2 ** (cost + 11) };
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key))),
  );
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  return `scrypt:${COST}:${salt.toString('base64url')}:${(await derive(password, salt, COST)).toString('base64url')}`;
}

/** Takes equally long without a hash, so that timing does not reveal which users exist. */
export async function isPassword(password: string, hash: string | undefined): Promise<boolean> {
  const [, cost = COST, salt = '', key] = PASSWORD_HASH.exec(hash ?? '') ?? [];
  const derived = await derive(password, Buffer.from(salt, 'base64url'), Number(cost));
  return key !== undefined && timingSafeEqual(derived, Buffer.from(key, 'base64url'));
}

export function newToken(): string {
  return `fk_${randomBytes(32).toString('base64url')}`;
}

/** A token is too random to guess, so a fast hash is enough. */
export function hashToken(token: string): string {
  return `sha256:${createHash('sha256').update(token).digest('base64url')}`;
}
