// The reasons for refusing a connection before it becomes a switch, and the fix for each.

import { OPENFLOW_1_5, versionName } from '../openflow/constants.js';

const FIXES = {
  version: 'enable OpenFlow 1.3 or 1.5 on the switch',
  'tls-required':
    'a switch must connect to ssl:HOST:PORT; on Open vSwitch run: ovs-vsctl set-controller BRIDGE ssl:HOST:PORT',
  'tls-not-enabled':
    'serve with --openflow-cert, --openflow-key and --openflow-ca, or on Open vSwitch run: ovs-vsctl set-controller BRIDGE tcp:HOST:PORT',
  'tls-failed':
    "the switch needs TLS 1.2 or later, and must trust this controller's certificate; on Open vSwitch run: ovs-vsctl set-ssl KEY CERT CONTROLLER-CA",
  'no-certificate':
    'give the switch a certificate of the authority in --openflow-ca; on Open vSwitch run: ovs-vsctl set-ssl KEY CERT CONTROLLER-CA',
  'untrusted-certificate':
    'add its authority to the file of --openflow-ca, or give the switch a current certificate of one that is there; on Open vSwitch run: ovs-vsctl set-ssl KEY CERT CONTROLLER-CA',
  'unbound-certificate':
    "if the switch is genuine, list the certificate's name or fingerprint under its id in the file of --openflow-identities",
  'not-openflow': 'this port is for switches; point other clients at the address of --http or --netconf',
  auxiliary: 'turn auxiliary connections off on the switch; its main connection carries everything',
  'handshake-failed':
    "the switch's own log should say why; it must answer the requests for its features, its description and its ports",
  'handshake-timeout':
    'check that the peer is a switch and that large packets get through; for a slow one, raise --switch-handshake-timeout',
  'half-open-limit': 'stop the peer that opens connections and leaves them idle, or raise --limit-half-open',
} as const;

export type RefusalCause = keyof typeof FIXES;
export const REFUSAL_CAUSES = Object.keys(FIXES) as readonly RefusalCause[];

export interface ConnectionRefusal {
  readonly cause: RefusalCause;
  /** The text may quote what the peer sent. */
  readonly reason: string;
  /** The wire versions in the peer's hello, if one arrived. */
  readonly offered?: readonly number[];
  /** Known once the peer has answered the features request. */
  readonly nodeId?: string;
}

export class RefusedError extends Error {
  constructor(readonly refusal: ConnectionRefusal) {
    super(refusal.reason);
  }
}

export function fixFor({ cause, offered = [] }: ConnectionRefusal): string {
  if (cause !== 'version') return FIXES[cause];
  // The setting replaces the list, so keep the offered versions, which the bridge's other clients may need.
  const kept = offered.filter((version) => version <= OPENFLOW_1_5).map(versionName);
  const protocols = [...new Set(['1.3', ...kept])].map((name) => `OpenFlow${name.replace('.', '')}`);
  return `${FIXES.version}; on Open vSwitch run: ovs-vsctl set bridge BRIDGE protocols=${protocols.join(',')}`;
}

const TLS_HANDSHAKE_RECORD = Buffer.from([0x16, 0x03]);
/** `OFPT_CONTROLLER_STATUS`. */
const LAST_MESSAGE_TYPE = 35;

/**
 * Detects another protocol early, because its first bytes can pass for the header of a long message that never
 * completes.
 */
export function refusalOfFirstBytes(bytes: Buffer): ConnectionRefusal | undefined {
  if (bytes.subarray(0, 2).equals(TLS_HANDSHAKE_RECORD))
    return { cause: 'tls-not-enabled', reason: 'it began TLS, and this listener has none' };
  if ((bytes[1] ?? 0) <= LAST_MESSAGE_TYPE) return undefined;
  const reason = `the peer does not speak OpenFlow: it began with 0x${bytes.toString('hex', 0, 8)}`;
  return { cause: 'not-openflow', reason };
}

/** Classifies a TLS failure by OpenSSL's message. */
export function refusalOfTlsError(words: string): ConnectionRefusal {
  const reason = `TLS failed: ${words}`;
  if (/^https? (?:proxy )?request/.test(words)) return { cause: 'not-openflow', reason };
  const isPlain = /wrong version number|unknown protocol|packet length too long/.test(words);
  return isPlain
    ? { cause: 'tls-required', reason: `${reason} (it does not speak TLS)` }
    : { cause: 'tls-failed', reason };
}
