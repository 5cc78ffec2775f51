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
  openflow: define(addresses, '127.0.0.1:6653', 'where switches connect; one address, or several with commas'),
  connect: define(endpoints, '', 'a switch to dial, as unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT; may be repeated'),
  http: define(address, '127.0.0.1:8181', 'where RESTCONF, the console and the metrics are served'),
  netconf: define(addressOrNone, '', 'where NETCONF is served over SSH; without it, nowhere'),
  'restconf-answers': define(
    oneOf('rfc8040', 'opendaylight'),
    'rfc8040',
    "under /rests, the standard's status codes and error document, or OpenDaylight's",
  ),
  users: file('the users of HTTP and NETCONF; without them, both listen only on loopback'),
  'http-cert': file('the certificate for HTTPS, with its chain; without it, plain HTTP'),
  'http-key': file("that certificate's private key"),
  'openflow-cert': file('the certificate for OpenFlow over mutual TLS; without it, plain TCP'),
  'openflow-key': file("that certificate's private key"),
  'openflow-ca': file("the certificate of the authority that signs the switches'"),
  'openflow-identities': file('which certificate may speak for which switch; without it, any for any'),
  'netconf-host-key': file('the SSH host key, which is made if it is absent; without it, ssh-host-key in `data`'),
  'netconf-keepalive': define(
    time,
    '15s',
    'how often a silent NETCONF client is probed; after three probes without an answer its sessions end',
  ),
  data: define(folder, 'data', 'the folder of the embedded store'),
  upgrade: define(boolean, 'false', 'set upgradeInProgress before any switch can connect'),
  await: define(applicationNames, '', 'an application whose replay every upgrade waits for; may be repeated'),
  plugin: define(modules, '', 'a JavaScript module, a YANG file or a folder of YANG files to load; may be repeated'),
  'plugin-timeout': define(time, '10s', "how long a plugin's validator, commit handler or refresher may take"),
  'service-timeout': define(time, '30s', 'how long the handlers of a service transaction may take'),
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
  'arbitrator.without-bundles': define(
    oneOf('disconnect', 'ordered'),
    'disconnect',
    'how a switch without bundles is upgraded: not at all, or rule by rule in a safe order',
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
  'arbitrator.max-removed-percent': define(percent, '100', 'a commit that would remove more of the flows is refused'),
  'guard.percent': define(
    percent,
    '50',
    "the share of a switch's flows above which a removal is guarded; 100 is never",
  ),
  'guard.flows': define(countOrZero, '50', 'a removal of no more flows than this is never guarded'),
  'revisions.max-age': define(time, '168h', 'how long a revision is kept, and an upgrade can be rolled back'),
  'revisions.max-size': define(size(500), '32MiB', 'the room for all revisions; the newest is kept whatever its size'),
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
  'metrics.flows': define(countOrZero, '0', 'how many flows of each switch get series of their own in /metrics'),
  'metrics.flow-tables': define(tables, '', 'the tables that those flows are taken from; without it, all'),
  'topology.interval': define(timeOrOff, '5s', 'how often LLDP goes out on each port'),
  'topology.expiry': define(time, '60s', 'how long a link stays without LLDP'),
  'topology.hold': define(time, '15s', 'how long links wait for their switches after a start or a failover'),
  'table-miss': define(boolean, 'false', 'keep a flow that sends unmatched packets in table 0 to the controller'),
  'openflow-version': define(oneOf('1.3', '1.5'), '1.3', 'the version to speak with a switch that offers both'),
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
  'etcd-ca': file("the certificate of the authority that signed etcd's"),
  'etcd-cert': file('the client certificate for etcd'),
  'etcd-key': file("that certificate's private key"),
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
  'limit.body': define(size(500), '256MiB', 'the largest HTTP body or NETCONF message'),
  'limit.entries': define(count, '1500000', 'the most flows and other list entries in one request'),
  'limit.multipart': define(size(16_384), '256MiB', "the largest dump of a switch's flows or groups"),
  'limit.half-open': define(
    count,
    '10000',
    'connections on each listener that have not finished their handshake or login',
  ),
  'limit.login-time': define(time, '30s', 'how long an HTTP or NETCONF connection has to log in'),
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
      if (value === undefined)
        throw new SettingsError(`${origin} is ${quote(withoutPasswords(text))}, but must be ${kind.expected}`);
      return value;
    });
    return [name, values[0]];
  });
  return Object.fromEntries(entries) as Settings;
}
