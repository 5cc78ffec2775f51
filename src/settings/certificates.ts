import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf } from '../common/text.js';
import { type SettingName, type Settings, SettingsError } from './settings.js';
import { flagOf } from './sources.js';

/** The PEM files of one TLS listener. With `ca`, peers must present a certificate that it has signed. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  readonly ca?: string;
}

/**
 * Returns undefined if none of the settings is given. A partial set is refused, since it would silently be less secure.
 */
export function tlsFilesOf(settings: Settings, listener: 'http' | 'openflow'): TlsFiles | undefined {
  const names: SettingName[] =
    listener === 'http' ? ['http-cert', 'http-key'] : ['openflow-cert', 'openflow-key', 'openflow-ca'];
  const related: SettingName[] = listener === 'http' ? names : [...names, 'openflow-identities'];
  const given = related.find((name) => settings[name]);
  const absent = names.filter((name) => !settings[name]);
  if (!given && listener === 'openflow' && settings.connect.some(({ transport }) => transport === 'ssl'))
    throw new SettingsError(`a connection by ssl: needs ${absent.map(flagOf).join(', ')}`);
  if (!given) return undefined;
  if (absent.length > 0) throw new SettingsError(`${flagOf(given)} needs ${absent.map(flagOf).join(' and ')}`);
  const [cert, key, ca] = names.map((name) => String(settings[name])) as [string, string, string?];
  return ca ? { cert, key, ca } : { cert, key };
}

export function readTlsFiles(files: TlsFiles): SecureContextOptions {
  try {
    const pems = Object.fromEntries(Object.entries(files).map(([name, file]) => [name, readFileSync(file)]));
    // TLS itself accepts any text as an authority, and would then just refuse every peer.
    for (const pem of [pems.cert, pems.ca]) if (pem) new X509Certificate(pem);
    createSecureContext(pems);
    return { ...pems, minVersion: 'TLSv1.2' };
  } catch (error) {
    throw new SettingsError(`cannot set up TLS from ${Object.values(files).join(', ')}: ${messageOf(error)}`);
  }
}
