import { EventEmitter } from 'eventemitter3';
import type { Term } from '../cluster/ownership.js';
import { type Description, type Features, HELLO_1_3, offeredVersions } from '../openflow/connection.js';
import { OPENFLOW_1_3 } from '../openflow/constants.js';
import { errorByName } from '../openflow/errors.js';
import { type Envelope, encodeMessage, type MessageOf } from '../openflow/message.js';
import type { PortDescription } from '../openflow/port.js';
import type { Channel } from './channel.js';
import { DisconnectedError, isUnsupported, SwitchError } from './errors.js';
import { nodeIdOf } from './node-id.js';

const MAX_PORTS = 65_536;

/** A switch that has completed the handshake. */
export class Session extends EventEmitter<{ port: [MessageOf<'port_status'>] }> {
  readonly nodeId: string;
  readonly ports: Map<number, PortDescription> = new Map();
  description: Description | undefined;
  /** Unknown until a bundle has been tried. */
  hasBundles: boolean | undefined;
  /** Set once this member owns the switch through this connection. */
  term: Term | undefined;
  private standingBy: Promise<void> | undefined;

  constructor(
    readonly channel: Channel,
    readonly features: Features,
  ) {
    super();
    this.nodeId = nodeIdOf(features.datapathId);
    channel.on('message', ({ message }) => {
      if (message.type !== 'port_status') return;
      if (message.reason === 'delete') this.ports.delete(message.description.port);
      else this.addPort(message.description);
      this.emit('port', message);
    });
  }

  addPort(description: PortDescription): void {
    if (this.ports.set(description.port, description).size > MAX_PORTS)
      throw new Error(`it has more than ${MAX_PORTS} ports`);
  }

  /** The switch itself refuses a member whose term is over, by its generation id. */
  async claimMaster(): Promise<void> {
    const term = this.term as Term;
    await this.standingBy;
    if (await this.takeRole('master', term.generation)) return;
    if (!(await this.takeRole('master', await term.outrank(await this.requestRole('nochange', 0n)))))
      throw new Error('another controller keeps taking the master role');
  }

  /** A slave gets no packets, and can change nothing. It passes the switch's own generation id back. */
  standBy(): Promise<void> {
    const attempt = async (): Promise<void> => {
      const seen = await this.requestRole('nochange', 0n).catch(ignoreIfRoleless);
      if (seen !== undefined && !this.term && !(await this.takeRole('slave', seen))) await attempt();
    };
    this.standingBy ??= attempt();
    return this.standingBy;
  }

  /** False when the generation id is stale. */
  private async takeRole(role: 'master' | 'slave', generationId: bigint): Promise<boolean> {
    try {
      await this.requestRole(role, generationId);
    } catch (error) {
      if (error instanceof SwitchError && error.errorName === 'OFPRRFC_STALE') return false;
      ignoreIfRoleless(error);
    }
    return true;
  }

  private async requestRole(role: 'master' | 'slave' | 'nochange', generationId: bigint): Promise<bigint> {
    return (await this.channel.request({ type: 'role_request', role, generationId }, 'role_reply')).generationId;
  }
}

/** A switch without roles treats every controller as equal. */
function ignoreIfRoleless(error: unknown): undefined {
  if (isUnsupported(error) || (error instanceof SwitchError && error.errorName === 'OFPRRFC_UNSUP')) return undefined;
  throw error;
}

function firstMessage(channel: Channel): Promise<Envelope> {
  return new Promise((resolve, reject) => {
    channel.once('message', resolve);
    channel.once('undecodable', (error) => reject(new Error(`the peer does not speak OpenFlow: ${error.message}`)));
    channel.once('closed', (reason) => reject(new DisconnectedError(reason)));
  });
}

async function agreeOnVersion(channel: Channel): Promise<void> {
  channel.send({ type: 'hello', ...HELLO_1_3 });
  const { message, version, xid } = await firstMessage(channel);
  if (message.type !== 'hello') throw new Error(`the peer began with ${message.type}, not with a hello`);
  const offered = offeredVersions(version, message);
  if (offered.includes(OPENFLOW_1_3)) return;
  const refusal = errorByName('OFPHFC_INCOMPATIBLE', Buffer.from('OpenFlow 1.3 is required'));
  channel.write(encodeMessage({ type: 'error', ...refusal }, xid, Math.min(version, OPENFLOW_1_3)));
  const names = offered.map((each) => `1.${each - 1}`).join(', ') || 'none';
  throw new Error(
    `the switch does not offer OpenFlow 1.3 (it offers ${names}); on Open vSwitch run: ovs-vsctl set bridge BRIDGE protocols=OpenFlow13`,
  );
}

export async function handshake(channel: Channel): Promise<Session> {
  await agreeOnVersion(channel);
  const features = await channel.request({ type: 'features_request' }, 'features_reply');
  if (features.auxiliaryId !== 0) throw new Error('auxiliary connections are not supported');
  const session = new Session(channel, features);
  const ports = channel.multipart({ type: 'port_description' }, ({ entries }) => {
    for (const port of entries) session.addPort(port);
  });
  const description = channel.multipart({ type: 'description' }, (part) => {
    session.description = part;
  });
  await Promise.all([ports, description]);
  return session;
}
