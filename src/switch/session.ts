import { setImmediate } from 'node:timers/promises';
import { EventEmitter } from 'eventemitter3';
import type { Term } from '../cluster/ownership.js';
import type { Clock } from '../common/clock.js';
import { nodeIdOf } from '../model/node-id.js';
import type { Description, Features } from '../openflow/messages/connection.js';
import type { MessageOf } from '../openflow/messages/message.js';
import type { PortDescription } from '../openflow/messages/port.js';
import { TUNNEL_OPTIONS_REQUEST, type TunnelOption, tunnelOptionsInReply } from '../openflow/messages/tunnel-option.js';
import type { Channel } from './channel.js';
import { isUnsupported, optional, SwitchError } from './errors.js';
import { RefusedError } from './refusal.js';
import { agreeOnVersion } from './version.js';

const MAX_PORTS = 65_536;
/** A switch's default `miss_send_len`. */
const USUAL_MISS_SEND_LENGTH = 128;

/**
 * A guest uses a switch as `ovs-ofctl` does, alongside its controller. It takes no role, asks for no events and repairs
 * nothing, and it sends a write in one bundle or not at all.
 */
export type SessionKind = 'controller' | 'guest';

/** A switch that has completed the handshake. */
export class Session extends EventEmitter<{ port: [MessageOf<'port_status'>] }> {
  readonly nodeId: string;
  readonly ports: Map<number, PortDescription> = new Map();
  description: Description | undefined;
  /** Undefined until a bundle has been tried. */
  hasBundles: boolean | undefined;
  /** Set once this member owns the switch through this connection. */
  term: Term | undefined;
  /** Undefined until the switch has been asked. */
  private hasTunnelOptions: boolean | undefined;
  private standingBy: Promise<void> | undefined;

  constructor(
    readonly channel: Channel,
    readonly features: Features,
    /** The wire versions in the switch's hello. */
    readonly offered: readonly number[],
    readonly kind: SessionKind,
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

  /** The description can be set to anything, but only Open vSwitch has a TLV map. */
  get isOpenVswitch(): boolean {
    return this.hasTunnelOptions === true;
  }

  /**
   * Requests the TLV map. Some switches ignore unknown requests, so call the returned function after a later request
   * has been answered. By then this one has been answered too, if it ever will be.
   */
  askForTunnelOptions(): () => Promise<readonly TunnelOption[]> {
    if (this.hasTunnelOptions === false) return async () => [];
    const reply = this.channel.request(TUNNEL_OPTIONS_REQUEST, 'experimenter').catch((error: unknown) => {
      if (this.hasTunnelOptions) throw error;
      return undefined;
    });
    // The caller may fail before it asks for the result.
    reply.catch(() => undefined);
    return async () => {
      const answer = await (this.hasTunnelOptions ? reply : Promise.race([reply, setImmediate(undefined)]));
      this.hasTunnelOptions = answer !== undefined;
      return answer ? tunnelOptionsInReply(answer) : [];
    };
  }

  /** Open vSwitch sends a controller of type `service` no packets and no events until it has set this length. */
  async askForEvents(): Promise<void> {
    if (!this.description?.manufacturer.startsWith('Nicira')) return;
    const { flags, missSendLength } = await this.channel.request({ type: 'get_config_request' }, 'get_config_reply');
    if (missSendLength === 0) this.channel.send({ type: 'set_config', flags, missSendLength: USUAL_MISS_SEND_LENGTH });
  }

  addPort(description: PortDescription): void {
    if (this.ports.set(description.port, description).size > MAX_PORTS)
      throw new Error(`it has more than ${MAX_PORTS} ports`);
  }

  /** The switch itself refuses a member whose term is over, because of its old generation id. */
  async claimMaster(): Promise<void> {
    if (this.kind === 'guest') return;
    const term = this.term as Term;
    await this.standingBy;
    if ((await this.takeRole('master', term.generation)) === 'taken') return;
    if ((await this.takeRole('master', await term.outrank(await this.requestRole('nochange', 0n)))) === 'stale')
      throw new Error('another controller keeps taking the master role');
  }

  /**
   * Takes the slave role, which gets no packets and can change nothing. The request repeats the switch's own generation
   * id.
   */
  standBy(): Promise<void> {
    const attempt = async (): Promise<void> => {
      const seen = await this.requestRole('nochange', 0n).catch(ignoreIfRoleless);
      if (seen !== undefined && !this.term && (await this.takeRole('slave', seen)) === 'stale') await attempt();
    };
    this.standingBy ??= this.kind === 'guest' ? Promise.resolve() : attempt();
    return this.standingBy;
  }

  private async takeRole(role: 'master' | 'slave', generationId: bigint): Promise<'taken' | 'stale'> {
    try {
      await this.requestRole(role, generationId);
    } catch (error) {
      if (error instanceof SwitchError && error.errorName === 'OFPRRFC_STALE') return 'stale';
      ignoreIfRoleless(error);
    }
    return 'taken';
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

export async function handshake(
  channel: Channel,
  preferred: number,
  clock: Clock,
  { kind = 'controller', onFeatures }: { kind?: SessionKind; onFeatures?(features: Features): void } = {},
): Promise<Session> {
  const offered = await agreeOnVersion(channel, preferred, clock);
  const features = await channel.request({ type: 'features_request' }, 'features_reply');
  onFeatures?.(features);
  if (features.auxiliaryId !== 0)
    throw new RefusedError({ cause: 'auxiliary', reason: 'auxiliary connections are not supported' });
  const session = new Session(channel, features, offered, kind);
  const ports = channel.multipart({ type: 'port_description' }, ({ entries }) => {
    for (const port of entries) session.addPort(port);
  });
  const description = channel.multipart({ type: 'description' }, (part) => {
    session.description = part;
  });
  await Promise.all([ports, description]);
  if (kind === 'controller') await optional(session.askForEvents());
  return session;
}
