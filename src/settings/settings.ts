import { parseDuration } from '../common/duration.js';
import { quote } from '../common/text.js';

/** A setting that cannot be used. The message says which, and what it takes. */
export class SettingsError extends Error {}

export interface Address {
  readonly host: string;
  readonly port: number;
}

interface Kind<T> {
  /** Stands for the value in the command line's help. */
  readonly placeholder: string;
  readonly expected: string;
  /** Its flag may be given several times, which is the same as joining the values with commas. */
  readonly isRepeatable?: boolean;
  parse(text: string): T | undefined;
}

const address: Kind<Address> = {
  placeholder: 'HOST:PORT',
  expected: 'HOST:PORT, such as 127.0.0.1:6653 or [::1]:6653',
  parse(text: string): Address | undefined {
    const [, bracketed, plain, port] = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
    const host = bracketed ?? plain;
    return host !== undefined && Number(port) <= 65535 ? { host, port: Number(port) } : undefined;
  },
};

const addresses: Kind<readonly Address[]> = {
  placeholder: address.placeholder,
  expected: `${address.expected}, or several with commas`,
  parse(text: string): readonly Address[] | undefined {
    const all = text.split(',').map((part) => address.parse(part.trim()));
    return all.every((each) => each !== undefined) ? all : undefined;
  },
};

const folder: Kind<string> = { placeholder: 'DIR', expected: "a folder's path", parse: (text) => text || undefined };

const modules: Kind<readonly string[]> = {
  placeholder: 'MODULE',
  expected: 'modules, with commas between them',
  isRepeatable: true,
  parse: (text) => text.split(',').flatMap((part) => part.trim() || []),
};

const urls: Kind<readonly string[]> = {
  placeholder: 'URLS',
  expected: 'URLs such as http://127.0.0.1:2379, with commas between them',
  parse(text: string): readonly string[] | undefined {
    const all = (modules.parse(text) ?? []).map((url) =>
      (url.includes('://') ? url : `http://${url}`).replace(/\/$/, ''),
    );
    return all.every((url) => address.parse(url.replace(/^https?:\/\//, ''))) ? all : undefined;
  },
};

/** Any text, or none. */
function optional(placeholder: string): Kind<string> {
  return { placeholder, expected: 'text', parse: (text) => text };
}

function matching(placeholder: string, pattern: RegExp, expected: string): Kind<string> {
  return { placeholder, expected, parse: (text) => (pattern.test(text) ? text : undefined) };
}

const BOOLEANS: ReadonlyMap<string, boolean> = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
]);
const boolean: Kind<boolean> = {
  placeholder: '',
  expected: 'true or false',
  parse: (text) => BOOLEANS.get(text.toLowerCase()),
};

const count: Kind<number> = {
  placeholder: 'N',
  expected: 'a whole number above 0',
  parse: (text) => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined),
};

const timeOrOff: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a time such as 500ms, 30s, 5m or 1h, or 0 for never',
  parse: parseDuration,
};
const time: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a time above 0, such as 500ms, 30s or 5m',
  parse: (text) => parseDuration(text) || undefined,
};

const leaseTime: Kind<number> = {
  placeholder: 'TIME',
  expected: 'a whole number of seconds, at least 2s',
  parse: (text) => [parseDuration(text) ?? 0].find((ms) => ms >= 2000 && ms % 1000 === 0),
};

function oneOf<const Value extends string>(...values: Value[]): Kind<Value> {
  return {
    placeholder: values.join('|'),
    expected: values.join(' or '),
    parse: (text) => values.find((value) => value === text),
  };
}

/** Comma-separated numbers and inclusive ranges, decimal or hexadecimal. */
function parseRanges(text: string, max: bigint): { first: bigint; last: bigint }[] | undefined {
  const ranges = text
    .split(',')
    .filter((part) => part.trim() !== '')
    .map((part) => {
      const [, first, last = first] = /^\s*(0x[\da-f]+|\d+)\s*(?:-\s*(0x[\da-f]+|\d+)\s*)?$/i.exec(part) ?? [];
      return first === undefined || last === undefined ? undefined : { first: BigInt(first), last: BigInt(last) };
    });
  const valid = ranges.filter((range) => range !== undefined).filter(({ first, last }) => first <= last && last <= max);
  return valid.length === ranges.length ? valid : undefined;
}

const tables: Kind<readonly number[]> = {
  placeholder: 'LIST',
  expected: 'tables and ranges from 0 to 254, such as 10,20-29',
  parse: (text) =>
    parseRanges(text, 254n)?.flatMap(({ first, last }) =>
      Array.from({ length: Number(last - first) + 1 }, (_, index) => Number(first) + index),
    ),
};

const cookies: Kind<readonly { first: bigint; last: bigint }[]> = {
  placeholder: 'LIST',
  expected: '64-bit cookies and ranges, such as 7,0x1000-0x1fff',
  parse: (text) => parseRanges(text, 2n ** 64n - 1n),
};

export interface Definition<T> {
  readonly kind: Kind<T>;
  readonly default: string;
  readonly help: string;
}

function define<T>(kind: Kind<T>, fallback: string, help: string): Definition<T> {
  return { kind, default: fallback, help };
}

/** The one definition of every setting: its YAML key, and through that its flag and its environment variable. */
export const DEFINITIONS = {
  openflow: define(addresses, '127.0.0.1:6653', 'where switches connect; one address, or several with commas'),
  http: define(address, '127.0.0.1:8181', 'where RESTCONF is served; loopback only'),
  data: define(folder, 'data', 'the folder of the embedded store'),
  upgrade: define(boolean, 'false', 'set upgradeInProgress before any switch can connect'),
  plugin: define(modules, '', 'a JavaScript module, a YANG file or a folder of YANG files to load; may be repeated'),
  'plugin-timeout': define(time, '10s', "how long a plugin's validator, commit handler or refresher may take"),
  validation: define(
    oneOf('strict', 'lenient'),
    'strict',
    'refuse an entry that no switch could accept, or store it as failed',
  ),
  foreign: define(oneOf('remove', 'keep'), 'remove', 'what reconciliation does with rules that config never held'),
  'exempt.tables': define(tables, '', 'tables whose foreign flows are never removed'),
  'exempt.cookies': define(cookies, '', 'cookies whose foreign flows are never removed'),
  'reconciliation.strategy': define(
    oneOf('diff', 'replace'),
    'diff',
    'send the difference, or delete all and add again in one bundle',
  ),
  'reconciliation.timeout': define(time, '60s', 'how long a reconciliation may go without a reply from the switch'),
  'reconciliation.concurrency': define(count, '32', 'switches reconciled at a time; the rest queue'),
  'arbitrator.strategy': define(
    oneOf('replace', 'diff'),
    'replace',
    'stage a delete-all and everything, or only the difference',
  ),
  'arbitrator.keepalive': define(
    time,
    '3s',
    "how often an open bundle is touched; keep it below the switch's idle timeout",
  ),
  'arbitrator.timeout': define(timeOrOff, '15m', 'how long an upgrade window may stay open'),
  'arbitrator.on-timeout': define(
    oneOf('alarm', 'commit', 'discard'),
    'alarm',
    'what happens to a window that stays open longer',
  ),
  'audit.interval': define(timeOrOff, '60s', 'the pause between audits of a switch'),
  'audit.foreign': define(
    oneOf('report', 'remove'),
    'report',
    'what an audit does with rules that config does not hold',
  ),
  'statistics.flow': define(timeOrOff, '3s', 'the pause between polls of flow statistics'),
  'statistics.table': define(timeOrOff, '3s', 'the pause between polls of table statistics'),
  'statistics.port': define(timeOrOff, '3s', 'the pause between polls of port statistics'),
  'statistics.queue': define(timeOrOff, '3s', 'the pause between polls of queue statistics'),
  'statistics.group': define(timeOrOff, '3s', 'the pause between polls of group statistics'),
  'statistics.meter': define(timeOrOff, '3s', 'the pause between polls of meter statistics'),
  'topology.interval': define(timeOrOff, '5s', 'how often LLDP goes out on each port'),
  'topology.expiry': define(time, '60s', 'how long a link stays without LLDP'),
  'table-miss': define(boolean, 'false', 'keep a flow that sends unmatched packets in table 0 to the controller'),
  'switch.handshake-timeout': define(time, '10s', 'how long a new connection has for its handshake'),
  'switch.echo-interval': define(time, '5s', 'how often a quiet switch is probed; three silent intervals close it'),
  'switch.reply-timeout': define(time, '30s', 'how long a request may go without progress'),
  etcd: define(urls, '', 'the endpoints of etcd; with them, this is one member of a cluster, and `data` is not used'),
  member: define(
    matching('NAME', /^[\w.-]{0,63}$/, 'up to 63 letters, digits, dots, dashes and underscores'),
    '',
    "this member's name, unique in its cluster",
  ),
  'etcd-prefix': define(
    matching('KEY', /^[!-~]+$/, 'ASCII without blanks, such as /flowkeeper/'),
    '/flowkeeper/',
    "where the cluster's keys are in etcd",
  ),
  'etcd-ca': define(optional('FILE'), '', "the certificate of the authority that signed etcd's"),
  'etcd-cert': define(optional('FILE'), '', 'the client certificate for etcd'),
  'etcd-key': define(optional('FILE'), '', "that certificate's private key"),
  'etcd-user': define(optional('NAME'), '', 'the user in etcd'),
  'etcd-password': define(optional('TEXT'), '', "that user's password; other users of the machine can read a flag"),
  'etcd-timeout': define(time, '5s', 'how long a request waits for etcd before it gets 503'),
  'etcd-compaction': define(
    oneOf('on', 'off'),
    'on',
    "whether members compact etcd's history, which is that of all its keys",
  ),
  'cluster.listen': define(address, '127.0.0.1:0', 'where other members call this one; port 0 takes any'),
  'cluster.advertise': define(
    matching('HOST', /^[\w.:-]*$/, 'a host name or an address, without a port'),
    '',
    'the host by which they reach it, if not that of `cluster.listen`',
  ),
  'cluster.lease': define(leaseTime, '5s', "how long after a member's last sign of life its switches go to others"),
  'log.level': define(oneOf('debug', 'info', 'warn', 'error'), 'info', 'the least level that is logged'),
};

export type SettingName = keyof typeof DEFINITIONS;
export type Settings = {
  readonly [Name in SettingName]: (typeof DEFINITIONS)[Name] extends Definition<infer T> ? T : never;
};

export const SETTING_NAMES = Object.keys(DEFINITIONS) as SettingName[];

/** A setting's text, and where it came from. */
export type Source = ReadonlyMap<SettingName, { readonly text: string; readonly origin: string }>;

/** The first source that has a setting gives its value. A bad value is an error even where it is overridden. */
export function resolveSettings(sources: readonly Source[]): Settings {
  const entries = SETTING_NAMES.map((name) => {
    const { kind, default: fallback }: Definition<unknown> = DEFINITIONS[name];
    const given = [...sources.flatMap((source) => source.get(name) ?? []), { text: fallback, origin: name }];
    const values = given.map(({ text, origin }) => {
      const value = kind.parse(text.trim());
      if (value === undefined) throw new SettingsError(`${origin} is ${quote(text)}, but must be ${kind.expected}`);
      return value;
    });
    return [name, values[0]];
  });
  return Object.fromEntries(entries) as Settings;
}
