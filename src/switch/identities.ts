import type { X509Certificate } from 'node:crypto';
import { quote } from '../common/text.js';
import { datapathIdOf } from '../model/node-id.js';
import { SettingsError } from '../settings/settings.js';
import { readYamlFile } from '../settings/sources.js';

/** The certificates that may identify each switch, by node id: common names or SHA-256 fingerprints. */
export type SwitchIdentities = ReadonlyMap<string, readonly string[]>;

export function readIdentities(file: string): SwitchIdentities {
  const document = readYamlFile(file) || new Map();
  if (!(document instanceof Map)) throw new SettingsError(`${file} must hold lines such as "openflow:1: NAME"`);
  return new Map(
    [...document].map(([nodeId, given]) => {
      const names: unknown[] = [given].flat();
      if (datapathIdOf(String(nodeId)) === undefined)
        throw new SettingsError(`${file}: ${quote(String(nodeId))} is not a node's id, such as openflow:1`);
      if (!names.every((name): name is string => typeof name === 'string' && name !== ''))
        throw new SettingsError(
          `${file}: ${nodeId} needs a certificate's common name or fingerprint, or a list of them`,
        );
      return [nodeId, names];
    }),
  );
}

const digitsOf = (fingerprint: string): string => fingerprint.replaceAll(':', '').toLowerCase();

export const commonNameOf = (certificate: X509Certificate): string =>
  String(certificate.toLegacyObject().subject?.CN ?? '');

/** Returns why a certificate may not identify a switch, or undefined. */
export function identityMismatch(
  identities: SwitchIdentities,
  nodeId: string,
  certificate: X509Certificate,
): string | undefined {
  const commonName = commonNameOf(certificate);
  // `ovs-pki` appends a random id to the name that it was given.
  const names = [commonName, commonName.replace(/ id:[\da-f-]+$/, '')];
  const isIt = (given: string): boolean =>
    /^[\da-f]{64}$/.test(digitsOf(given))
      ? digitsOf(given) === digitsOf(certificate.fingerprint256)
      : names.includes(given);
  if (identities.get(nodeId)?.some(isIt)) return undefined;
  return `its certificate ${quote(commonName)} (${certificate.fingerprint256}) is not bound to ${nodeId}`;
}
