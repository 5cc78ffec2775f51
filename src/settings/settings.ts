import { UserError } from '../common/errors.js';
import { quote, withoutPasswords } from '../common/text.js';
import { endpoints } from './endpoint.js';
import {
  address,
  addresses,
  addressOrNone,
  applicationNames,
  boolean,
  cookies,
  count,
  countOrZero,
  folder,
  type Kind,
  leaseTime,
  matching,
  modules,
  oneOf,
  optional,
  percent,
  size,
  tables,
  time,
  timeOrOff,
  urls,
} from './kinds.js';

/** A setting that cannot be used. The message says which, and what it takes. */
export class SettingsError extends UserError {}

interface Definition<T> {
  readonly kind: Kind<T>;
  readonly default: string;
  readonly help: string;
}

function define<T>(kind: Kind<T>, fallback: string, help: string): Definition<T> {
  return { kind, default: fallback, help };
}

const file = (help: string): Definition<string> => define(optional('FILE'), '', help);

/** The one definition of every setting: its YAML key, and through that its flag and its environment variable. */
export const DEFINITIONS = {
  openflow: define(addresses, '127.0.0.1:6653', 'the address on which switches connect; separate several with commas'),
  connect: define(
    endpoints,
    '',
    'a switch that the controller connects to, as unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT; may be repeated',
  ),
  http: define(address, '127.0.0.1:8181', 'the address of RESTCONF, the console and the metrics'),
  netconf: define(addressOrNone, '', 'the address of NETCONF over SSH; NETCONF is off unless this is set'),
  'restconf-answers': define(
    oneOf('rfc8040', 'opendaylight'),
    'rfc8040',
    'whether /rests uses the status codes and error format of RFC 8040 or those of OpenDaylight',
  ),
  users: file('the users file; without one, HTTP and NETCONF can listen only on loopback'),
  'http-cert': file('the certificate for HTTPS, with its chain; without one, the controller serves plain HTTP'),
  'http-key': file('the private key for http-cert'),
  'openflow-cert': file('the certificate for OpenFlow over mutual TLS; without one, OpenFlow uses plain TCP'),
  'openflow-key': file('the private key for openflow-cert'),
  'openflow-ca': file("the CA certificate that the switches' certificates are checked against"),
  'openflow-identities': file(
    'a file that binds each switch to its certificates; without one, any valid certificate works for any switch',
  ),
  'netconf-host-key': file(
    'the SSH host key, which is created if it is missing; by default, ssh-host-key in the data folder',
  ),
  'netconf-keepalive': define(
    time,
    '15s',
    'how often a silent NETCONF client gets a keepalive; its sessions end after three go unanswered',
  ),
  data: define(folder, 'data', 'the data folder, in which a single controller stores its config'),
  upgrade: define(boolean, 'false', 'begin an upgrade at the start, so that no switch is changed until you commit'),
  await: define(
    applicationNames,
    '',
    'an application that must report its replay before any upgrade can be committed; may be repeated',
  ),
  plugin: define(modules, '', 'a JavaScript module, a YANG file or a folder of YANG files to load; may be repeated'),
  'plugin-timeout': define(time, '10s', "how long a plugin's validator, commit handler or refresher may take"),
  'service-timeout': define(time, '30s', 'how long the handlers of a service transaction may take'),
  validation: define(
    oneOf('strict', 'lenient'),
    'strict',
    'strict refuses an entry that no switch could accept; lenient stores it in the state failed',
  ),
  foreign: define(
    oneOf('remove', 'keep'),
    'remove',
    'what happens, when a switch connects, to its rules that were never in config',
  ),
  'exempt.tables': define(tables, '', 'tables in which flows that are not in config are never removed'),
  'exempt.cookies': define(cookies, '', 'flows with these cookies are never removed for being absent from config'),
  'reconciliation.strategy': define(
    oneOf('diff', 'replace'),
    'diff',
    'when a switch connects, diff sends only the difference; replace deletes and adds everything in one bundle',
  ),
  'reconciliation.timeout': define(time, '60s', 'how long a reconciliation may go without a reply from the switch'),
  'reconciliation.concurrency': define(count, '32', 'how many switches are reconciled at a time'),
  'arbitrator.strategy': define(
    oneOf('replace', 'diff'),
    'replace',
    'at an upgrade commit, replace deletes and adds all flows and groups; diff sends only the difference, and keeps counters',
  ),
  'arbitrator.without-bundles': define(
    oneOf('disconnect', 'ordered'),
    'disconnect',
    'in an upgrade, whether a switch without bundles is disconnected, or is changed rule by rule in a safe order',
  ),
  'arbitrator.keepalive': define(
    time,
    '3s',
    "how often an open bundle is kept alive; keep this below the switch's bundle idle timeout",
  ),
  'arbitrator.timeout': define(timeOrOff, '15m', 'how long an upgrade window may stay open; 0 is no limit'),
  'arbitrator.on-timeout': define(
    oneOf('alarm', 'commit', 'discard'),
    'alarm',
    'what happens to an upgrade window that stays open for too long',
  ),
  'arbitrator.max-removed-percent': define(
    percent,
    '100',
    "an upgrade commit is refused if it would remove more than this percentage of a switch's flows",
  ),
  'guard.percent': define(
    percent,
    '50',
    "the guard blocks an unrequested removal of more than this percentage of a switch's flows; 100 turns it off",
  ),
  'guard.flows': define(countOrZero, '50', 'the guard never blocks a removal of this many flows or fewer'),
  'revisions.max-age': define(time, '168h', 'how long revisions are kept, and how long an upgrade can be rolled back'),
  'revisions.max-size': define(
    size(500),
    '32MiB',
    'the storage limit for all revisions together; the newest revision is always kept',
  ),
  'audit.interval': define(
    timeOrOff,
    '60s',
    'the pause between audits, which read a switch and repair its rules; 0 turns audits off',
  ),
  'audit.foreign': define(oneOf('report', 'remove'), 'report', 'what an audit does with rules that are not in config'),
  'statistics.flow': define(timeOrOff, '3s', 'the pause between polls of flow statistics'),
  'statistics.table': define(timeOrOff, '3s', 'the pause between polls of table statistics'),
  'statistics.port': define(timeOrOff, '3s', 'the pause between polls of port statistics'),
  'statistics.queue': define(timeOrOff, '3s', 'the pause between polls of queue statistics'),
  'statistics.group': define(timeOrOff, '3s', 'the pause between polls of group statistics'),
  'statistics.meter': define(timeOrOff, '3s', 'the pause between polls of meter statistics'),
  'metrics.flows': define(countOrZero, '0', 'how many flows of each switch get their own series in /metrics'),
  'metrics.flow-tables': define(tables, '', 'the tables whose flows can get their own series; by default, all'),
  'topology.interval': define(timeOrOff, '5s', 'how often an LLDP probe is sent on each port; 0 turns discovery off'),
  'topology.expiry': define(time, '60s', 'how long a discovered link is kept after its last LLDP probe'),
  'topology.hold': define(
    time,
    '15s',
    'how long stored links are kept after a start or a failover, while their switches reconnect',
  ),
  'table-miss': define(
    boolean,
    'false',
    'give every switch a flow in table 0 that sends unmatched packets to the controller',
  ),
  'openflow-version': define(
    oneOf('1.3', '1.5'),
    '1.3',
    'the OpenFlow version to use with a switch that offers both 1.3 and 1.5',
  ),
  'switch.handshake-timeout': define(time, '10s', 'how long a new connection has for its handshake'),
  'switch.echo-interval': define(
    time,
    '5s',
    'how often a quiet switch gets an echo request; it is disconnected after three silent intervals',
  ),
  'switch.reply-timeout': define(time, '30s', 'how long a request to a switch may go without progress'),
  etcd: define(urls, '', 'the URLs of etcd, which then stores the config of a cluster; the data folder is not used'),
  member: define(
    matching('NAME', /^[\w.-]{0,63}$/, 'up to 63 letters, digits, dots, dashes and underscores'),
    '',
    'the name of this controller, which must be unique in its cluster',
  ),
  'etcd-prefix': define(
    matching('KEY', /^[!-~]+$/, 'ASCII without blanks, such as /flowkeeper/'),
    '/flowkeeper/',
    "the prefix of the cluster's keys in etcd",
  ),
  'etcd-ca': file("the CA certificate that etcd's certificate is checked against"),
  'etcd-cert': file('the client certificate for etcd'),
  'etcd-key': file('the private key for etcd-cert'),
  'etcd-user': define(optional('NAME'), '', 'the user name for etcd'),
  'etcd-password': define(
    optional('TEXT'),
    '',
    'the password for etcd; prefer the file or the environment, since other users of the machine can read a flag',
  ),
  'etcd-timeout': define(time, '5s', 'how long a request waits for etcd before it gets 503'),
  'etcd-compaction': define(
    oneOf('on', 'off'),
    'on',
    "whether members compact etcd's history; compaction also affects other applications' keys",
  ),
  'cluster.listen': define(
    address,
    '127.0.0.1:0',
    'the address on which other members connect to this one; port 0 picks a free port',
  ),
  'cluster.advertise': define(
    matching('HOST', /^[\w.:-]*$/, 'a host name or an address, without a port'),
    '',
    'the host by which other members reach this one, if it differs from that of cluster.listen',
  ),
  'cluster.lease': define(
    leaseTime,
    '5s',
    'how long a member may be silent before other members take over its switches',
  ),
  'limit.body': define(size(500), '256MiB', 'the largest HTTP body or NETCONF message'),
  'limit.entries': define(count, '1500000', 'how many flows and other list entries one request may have'),
  'limit.multipart': define(size(16_384), '256MiB', "the largest dump of a switch's flows or groups"),
  'limit.half-open': define(
    count,
    '10000',
    'how many connections on each listener may be waiting to finish their handshake or login',
  ),
  'limit.login-time': define(time, '30s', 'how long an HTTP or NETCONF connection has to log in'),
  'log.level': define(oneOf('debug', 'info', 'warn', 'error'), 'info', 'the lowest level that is logged'),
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
      if (value === undefined)
        throw new SettingsError(`${origin} is ${quote(withoutPasswords(text))}, but must be ${kind.expected}`);
      return value;
    });
    return [name, values[0]];
  });
  return Object.fromEntries(entries) as Settings;
}
