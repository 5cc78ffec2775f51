import { packMessages, toWire, type Wire, wireIn } from '../openflow/codec/batch.js';
import { BundleFlag, GroupId, NO_BUFFER, Port } from '../openflow/constants.js';
import { quotedBundleId } from '../openflow/messages/bundle.js';
import type { ErrorName } from '../openflow/messages/errors.js';
import type { Envelope, Message } from '../openflow/messages/message.js';
import type { Channel } from './channel.js';
import { isUnsupported, NoBundlesError, SwitchError } from './errors.js';
import { type Mod, type ModError, ModStream } from './mod-stream.js';
import type { Session } from './session.js';

/**
 * A strict delete that matches nothing: a flow with the reserved cookie and Ethernet type that outputs to the last
 * group.
 */
const DELETE_NOTHING: Wire = toWire({
  type: 'flow_mod',
  command: 'delete_strict',
  tableId: 0,
  priority: 0,
  match: [{ field: 'eth_type', value: 0xffffn }],
  cookie: 2n ** 64n - 1n,
  cookieMask: 2n ** 64n - 1n,
  outPort: Port.ANY,
  outGroup: GroupId.MAX,
  idleTimeout: 0,
  hardTimeout: 0,
  bufferId: NO_BUFFER,
  flags: 0,
  instructions: [],
});

const ATOMIC_AND_ORDERED = BundleFlag.ATOMIC | BundleFlag.ORDERED;
/** The errors of a switch that supports bundles, but never with these flags. */
const NEVER: readonly ErrorName[] = ['OFPBFC_BAD_FLAGS', 'OFPBFC_BAD_TYPE', 'OFPBFC_EPERM', 'OFPBRC_EPERM'];

/** After a rejection nothing was applied. `errors` lists the mods that the switch blamed, if any. */
export type CommitResult<T> =
  | { readonly kind: 'committed' }
  | { readonly kind: 'rejected'; readonly error: SwitchError; readonly errors: readonly ModError<T>[] };

/** A bundle on one switch: OpenFlow 1.5's own, or ONF extension 230 in 1.3. */
export class Bundle<T extends Mod> {
  /**
   * Set when the switch has dropped the bundle. The bundle must then never be committed: Open vSwitch opens a new one
   * under the same id for any later add, and would commit only those later messages.
   */
  lost: SwitchError | undefined;
  onLost: (() => void) | undefined;
  private readonly channel: Channel;
  private readonly stream: ModStream<T>;
  private readonly openXid: number;
  private opened: boolean = false;

  private constructor(
    session: Session,
    readonly id: number,
    private readonly flags: number,
  ) {
    this.channel = session.channel;
    this.stream = new ModStream(this.channel, { id, flags });
    this.channel.on('message', this.onMessage, this);
    this.openXid = this.channel.send(this.control('open_request'));
  }

  /** Opens a bundle, which also shows whether the switch supports bundles. */
  static async open<T extends Mod>(
    session: Session,
    id: number,
    flags: number = ATOMIC_AND_ORDERED,
  ): Promise<Bundle<T>> {
    const bundle = new Bundle<T>(session, id, flags);
    // The barrier forces an answer from a switch that ignores unknown messages.
    await session.channel.barrier();
    if (bundle.opened) {
      session.hasBundles = true;
      return bundle;
    }
    bundle.release();
    if (
      bundle.lost &&
      !isUnsupported(bundle.lost) &&
      !(flags === ATOMIC_AND_ORDERED && NEVER.includes(bundle.lost.errorName))
    )
      throw bundle.lost;
    session.hasBundles = false;
    throw new NoBundlesError(`the switch has no bundles (${bundle.lost?.errorName ?? 'it ignored the request'})`);
  }

  /** Resolves to the refused mods once the switch has processed them all. */
  async add(mods: readonly T[]): Promise<ModError<T>[]> {
    await this.stream.send(mods);
    await this.channel.barrier();
    return this.stream.takeErrors();
  }

  /** Resets the bundle's idle timer. Only an add counts as activity; a barrier does not. */
  keepAlive(): void {
    this.channel.write(
      packMessages([wireIn(DELETE_NOTHING, this.channel.version)], this.channel.reserveXids(1), {
        id: this.id,
        flags: this.flags,
      }),
    );
  }

  /** The bundle no longer exists afterwards, whatever the result. */
  async commit(): Promise<CommitResult<T>> {
    if (this.lost) {
      await this.discard();
      return { kind: 'rejected', error: this.lost, errors: [] };
    }
    try {
      await this.channel.request(this.control('commit_request'), 'bundle_control');
      return { kind: 'committed' };
    } catch (error) {
      if (!(error instanceof SwitchError)) throw error;
      // The error that names the cause may arrive after the commit's own error.
      await this.channel.barrier();
      return { kind: 'rejected', error, errors: this.stream.takeErrors() };
    } finally {
      this.release();
    }
  }

  /** Commits only if the switch accepts every mod, because Open vSwitch would commit without the refused ones. */
  async addAndCommit(mods: readonly T[]): Promise<CommitResult<T>> {
    const errors = await this.add(mods);
    if (!errors[0]) return this.commit();
    await this.discard();
    return { kind: 'rejected', error: errors[0].error, errors };
  }

  async close(): Promise<void> {
    await this.channel.request(this.control('close_request'), 'bundle_control');
  }

  async discard(): Promise<void> {
    this.release();
    try {
      await this.channel.request(this.control('discard_request'), 'bundle_control');
    } catch (error) {
      // The switch may have dropped the bundle already.
      if (!(error instanceof SwitchError)) throw error;
    }
  }

  private control(control: 'open_request' | 'close_request' | 'commit_request' | 'discard_request'): Message {
    return { type: 'bundle_control', control, bundleId: this.id, flags: this.flags, properties: Buffer.alloc(0) };
  }

  private release(): void {
    this.stream.release();
    this.channel.off('message', this.onMessage, this);
  }

  private onMessage({ message, xid }: Envelope): void {
    if (message.type === 'bundle_control' && xid === this.openXid) this.opened = true;
    if (message.type !== 'error') return;
    const error = new SwitchError(message);
    // A timeout may carry any xid, so it applies unless the request that it quotes names another bundle.
    const timedOut = error.errorName === 'OFPBFC_TIMEOUT' && (quotedBundleId(message.data) ?? this.id) === this.id;
    if (xid !== this.openXid && !timedOut) return;
    this.lost = error;
    this.onLost?.();
  }
}
