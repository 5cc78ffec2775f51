import { isIPv4, isIPv6 } from 'node:net';
import { enumerationType, integerType, type LeafType, STRING, tokenType, unionType } from '../types.js';

const unsigned = (base: string, max: bigint): LeafType => integerType(base, [[0n, max]]);
const uint32 = unsigned('uint32', 2n ** 32n - 1n);
const uint64 = unsigned('uint64', 2n ** 64n - 1n);

/** Zone suffixes are refused, because no packet header can carry one. */
const isPlainIpv6 = (text: string): boolean => isIPv6(text) && !text.includes('%');

function prefixType(expected: string, isAddress: (address: string) => boolean, bits: number): LeafType {
  return tokenType(expected, (text) => {
    const slash = text.indexOf('/');
    const length = text.slice(slash + 1);
    return (
      slash > 0 && /^(?:0|[1-9]\d{0,2})$/.test(length) && Number(length) <= bits && isAddress(text.slice(0, slash))
    );
  });
}

const ipv4Address = tokenType('an IPv4 address such as 10.0.0.1', isIPv4);
const ipv6Address = tokenType('an IPv6 address such as 2001:db8::1', isPlainIpv6);
const ipv4Prefix = prefixType('an IPv4 prefix with its length, such as 10.0.0.1/32', isIPv4, 32);
const ipv6Prefix = prefixType('an IPv6 prefix with its length, such as 2001:db8::/64', isPlainIpv6, 128);

const ipAddress = unionType([ipv4Address, ipv6Address]);

const matching = (expected: string, pattern: RegExp): LeafType => tokenType(expected, (text) => pattern.test(text));

const isLabel = (text: string): boolean => /^\w[\w-]{0,62}$/.test(text) && /[^\W_]$/.test(text);
const isDomainName = (text: string): boolean =>
  text === '.' || (text.length <= 253 && text.replace(/\.$/, '').split('.').every(isLabel));
const domainName = tokenType('a domain name such as example.com', isDomainName);

function objectIdentifier(maxArcs: number): LeafType {
  return tokenType('an object identifier such as 1.3.6.1', (text) => {
    const arcs = text.split('.');
    const [top = 3, second = 0] = arcs.map(Number);
    const isWellFormed =
      arcs.length >= 2 && arcs.length <= maxArcs && arcs.every((arc) => /^(?:0|[1-9]\d*)$/.test(arc));
    return isWellFormed && (top === 2 || (top < 2 && second < 40));
  });
}

const octets = matching('octets such as 0a:1b:2c', /^(?:[\da-f]{2}(?::[\da-f]{2})*)?$/i);

const DATE_AND_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;

/** The types of RFC 6991, by `module:name`. Addresses keep the spelling in which they were written. */
const RFC_6991: ReadonlyMap<string, LeafType> = new Map(
  Object.entries({
    'ietf-inet-types:uri': STRING,
    'ietf-inet-types:dscp': unsigned('uint8', 63n),
    'ietf-inet-types:port-number': unsigned('uint16', 65535n),
    'ietf-inet-types:ipv6-flow-label': unsigned('uint32', 2n ** 20n - 1n),
    'ietf-inet-types:as-number': uint32,
    'ietf-inet-types:ip-version': enumerationType(new Map(Object.entries({ unknown: 0, ipv4: 1, ipv6: 2 }))),
    'ietf-inet-types:domain-name': domainName,
    'ietf-inet-types:host': unionType([ipAddress, domainName]),
    'ietf-inet-types:ipv4-address-no-zone': ipv4Address,
    'ietf-inet-types:ipv6-address-no-zone': ipv6Address,
    'ietf-inet-types:ip-address-no-zone': ipAddress,
    'ietf-inet-types:ipv4-address': ipv4Address,
    'ietf-inet-types:ipv6-address': ipv6Address,
    'ietf-inet-types:ip-address': ipAddress,
    'ietf-inet-types:ipv4-prefix': ipv4Prefix,
    'ietf-inet-types:ipv6-prefix': ipv6Prefix,
    'ietf-inet-types:ip-prefix': unionType([ipv4Prefix, ipv6Prefix]),
    'ietf-yang-types:counter32': uint32,
    'ietf-yang-types:counter64': uint64,
    'ietf-yang-types:zero-based-counter32': uint32,
    'ietf-yang-types:zero-based-counter64': uint64,
    'ietf-yang-types:timeticks': uint32,
    'ietf-yang-types:timestamp': uint32,
    'ietf-yang-types:object-identifier': objectIdentifier(Number.POSITIVE_INFINITY),
    'ietf-yang-types:object-identifier-128': objectIdentifier(128),
    'ietf-yang-types:yang-identifier': matching('a YANG identifier', /^(?!xml)[a-z_][\w.-]*$/i),
    'ietf-yang-types:phys-address': octets,
    'ietf-yang-types:hex-string': octets,
    'ietf-yang-types:xpath1.0': STRING,
    'ietf-yang-types:uuid': matching('a UUID', /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i),
    'ietf-yang-types:gauge32': uint32,
    'ietf-yang-types:gauge64': uint64,
    'ietf-yang-types:dotted-quad': tokenType('four octets such as 255.0.255.0', isIPv4),
    'ietf-yang-types:mac-address': matching(
      'a MAC address such as 00:11:22:aa:bb:cc',
      /^[\da-f]{2}(?::[\da-f]{2}){5}$/i,
    ),
    'ietf-yang-types:date-and-time': matching('a time such as 2025-01-31T12:00:00Z', DATE_AND_TIME),
  }),
);

const signed = (bits: bigint): LeafType => integerType(`int${bits}`, [[-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n]]);
const DATE = String.raw`\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])`;
const TIME = String.raw`(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)(?:\.\d+)?`;
const ZONE = String.raw`(?:Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?`;

const ipv4LinkLocal = tokenType('an address in 169.254.0.0/16', (text) => isIPv4(text) && text.startsWith('169.254.'));
const ipv6LinkLocal = tokenType('an address in fe80::/10', (text) => isPlainIpv6(text) && /^fe[89ab].:/i.test(text));
const isHostName = (text: string): boolean => text.length >= 2 && !text.includes('_') && isDomainName(text);

/** The types that RFC 9911 adds. */
export const RFC_9911: ReadonlyMap<string, LeafType> = new Map(
  Object.entries({
    'ietf-inet-types:protocol-number': unsigned('uint8', 255n),
    'ietf-inet-types:upper-layer-protocol-number': unsigned('uint8', 255n),
    'ietf-inet-types:ipv4-address-link-local': ipv4LinkLocal,
    'ietf-inet-types:ipv6-address-link-local': ipv6LinkLocal,
    'ietf-inet-types:ip-address-link-local': unionType([ipv4LinkLocal, ipv6LinkLocal]),
    'ietf-inet-types:ipv4-address-and-prefix': ipv4Prefix,
    'ietf-inet-types:ipv6-address-and-prefix': ipv6Prefix,
    'ietf-inet-types:ip-address-and-prefix': unionType([ipv4Prefix, ipv6Prefix]),
    'ietf-inet-types:host-name': tokenType('a host name such as example.com', isHostName),
    'ietf-inet-types:email-address': tokenType('an address such as ada@example.com', (text) =>
      text.slice(1, -1).includes('@'),
    ),
    'ietf-yang-types:language-tag': STRING,
    'ietf-yang-types:date': matching('a date such as 2025-01-31', new RegExp(`^${DATE}${ZONE}$`)),
    'ietf-yang-types:date-no-zone': matching('a date such as 2025-01-31', new RegExp(`^${DATE}$`)),
    'ietf-yang-types:time': matching('a time such as 12:00:00Z', new RegExp(`^${TIME}${ZONE}$`)),
    'ietf-yang-types:time-no-zone': matching('a time such as 12:00:00', new RegExp(`^${TIME}$`)),
    ...Object.fromEntries(
      'hours32 minutes32 seconds32 centiseconds32 milliseconds32 microseconds32 microseconds64 nanoseconds32 nanoseconds64'
        .split(' ')
        .map((name) => [`ietf-yang-types:${name}`, signed(BigInt(name.slice(-2)))]),
    ),
  }),
);

export const IETF_TYPES: ReadonlyMap<string, LeafType> = new Map([...RFC_6991, ...RFC_9911]);

export const IETF_DEFAULTS: ReadonlyMap<string, string> = new Map([
  ['ietf-yang-types:zero-based-counter32', '0'],
  ['ietf-yang-types:zero-based-counter64', '0'],
]);

export const IETF_MODULES: readonly string[] = ['ietf-inet-types', 'ietf-yang-types'];
