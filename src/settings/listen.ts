import { formatAddress, reachableHost } from '../common/addresses.js';
import type { Address } from './kinds.js';
import { type Settings, SettingsError } from './settings.js';

/** Resolves to the address in use. A failure names the flag that chooses another. */
export async function listenOn(
  flag: string,
  { host, port }: Address,
  listen: (host: string, port: number) => Promise<number>,
): Promise<Address> {
  try {
    return { host, port: await listen(host, port) };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const cause = code === 'EADDRINUSE' ? 'the port is in use' : message;
    throw new SettingsError(
      `cannot listen on ${formatAddress(host, port)}: ${cause}; choose another address with --${flag}`,
    );
  }
}

export function httpUrlOf(settings: Settings, { host, port }: Address): string {
  return `${settings['http-cert'] ? 'https' : 'http'}://${formatAddress(reachableHost(host), port)}`;
}
