// Passwords and tokens, and the hashes that are stored in their place.
import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

/** The binary logarithm of scrypt's N, with r = 8 and p = 1. A hash names its own, so that it can be raised. */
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

/** It takes as long without a hash, so that the time does not tell which users exist. */
export async function isPassword(password: string, hash: string | undefined): Promise<boolean> {
  const [, cost = COST, salt = '', key] = PASSWORD_HASH.exec(hash ?? '') ?? [];
  const derived = await derive(password, Buffer.from(salt, 'base64url'), Number(cost));
  return key !== undefined && timingSafeEqual(derived, Buffer.from(key, 'base64url'));
}

export function newToken(): string {
  return `fk_${randomBytes(32).toString('base64url')}`;
}

/** A token is too random to be guessed, so a quick hash will do. */
export function hashToken(token: string): string {
  return `sha256:${createHash('sha256').update(token).digest('base64url')}`;
}
