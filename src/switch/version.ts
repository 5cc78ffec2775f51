import { type Clock, within } from '../common/clock.js';
import { OPENFLOW_1_3, VERSIONS, versionName } from '../openflow/constants.js';
import { helloOffering, offeredVersions } from '../openflow/messages/connection.js';
import { errorByName } from '../openflow/messages/errors.js';
import { type Envelope, encodeMessage } from '../openflow/messages/message.js';
import type { Channel } from './channel.js';
import { DisconnectedError } from './errors.js';
import { RefusedError } from './refusal.js';

/** How long to wait for the switch's hello before sending ours, since some switches wait for ours. */
const HELLO_WAIT_MS = 500;

function firstMessage(channel: Channel): Promise<Envelope> {
  return new Promise((resolve, reject) => {
    channel.once('message', resolve);
    channel.once('undecodable', (error) => reject(new Error(`the peer does not speak OpenFlow: ${error.message}`)));
    channel.once('closed', (reason) => reject(new DisconnectedError(reason)));
  });
}

function sayHello(channel: Channel, versions: readonly number[]): void {
  channel.write(
    encodeMessage({ type: 'hello', ...helloOffering(...versions) }, channel.reserveXids(1), Math.max(...versions)),
  );
}

/**
 * Sets the channel's version, and returns all versions that the switch offers. Both ends use the newest shared version,
 * so to prefer an older one the controller must hear the switch first, and then offer only that version.
 */
export async function agreeOnVersion(channel: Channel, preferred: number, clock: Clock): Promise<number[]> {
  const first = firstMessage(channel);
  const spokeFirst = await within(clock, HELLO_WAIT_MS, first);
  const ours = spokeFirst ? VERSIONS : VERSIONS.filter((version) => version <= preferred);
  if (!spokeFirst) sayHello(channel, ours);
  const { message, version, xid } = await first;
  if (message.type !== 'hello') throw new Error(`the peer began with ${message.type}, not with a hello`);
  const offered = offeredVersions(version, message);
  const chosen = [preferred, ...ours].find((each) => offered.includes(each));
  if (spokeFirst) sayHello(channel, [chosen ?? preferred]);
  if (chosen !== undefined) {
    channel.version = chosen;
    return offered;
  }
  const refusal = errorByName('OFPHFC_INCOMPATIBLE', Buffer.from('OpenFlow 1.3 or 1.5 is required'));
  channel.write(encodeMessage({ type: 'error', ...refusal }, xid, Math.min(version, OPENFLOW_1_3)));
  const names = offered.map(versionName).join(', ') || 'none';
  const reason = `the switch does not offer OpenFlow 1.3 (it offers ${names})${ours.length > 1 ? ', nor 1.5' : ''}`;
  throw new RefusedError({ cause: 'version', reason, offered });
}
