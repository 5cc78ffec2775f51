import { packMessages, toWire, type Wire, wireIn } from '../openflow/codec/batch.js';
import { BundleFlag, GroupId, NO_BUFFER, Port } from '../openflow/constants.js';
import { quotedBundleId } from '../openflow/messages/bundle.js';
import type { ErrorName } from '../openflow/messages/errors.js';
import type { Envelope, Message } from '../openflow/messages/message.js';
import type { Channel } from './channel.js';
import { isUnsupported, NoBundlesError, SwitchError } from './errors.js';
import { type Mod, type ModError, ModStream } from './mod-stream.js';
import type { Session } from './session.js';

/** A strict delete of a flow with the reserved cookie, on the reserved ethernet type, that outputs to the last group. */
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
/** The answers of a switch that knows bundles, and will not give us such a one. */
const NEVER: readonly ErrorName[] = ['OFPBFC_BAD_FLAGS', 'OFPBFC_BAD_TYPE', 'OFPBFC_EPERM', 'OFPBRC_EPERM'];

/** After a rejection nothing was applied. `errors` are those of the mods that the switch blamed, if any. */
export type CommitResult<T> =
  | { readonly kind: 'committed' }
  | { readonly kind: 'rejected'; readonly error: SwitchError; readonly errors: readonly ModError<T>[] };

/** A bundle on one switch: OpenFlow 1.5's own, or ONF extension 230 in 1.3. */
export class Bundle<T extends Mod> {
  /**
   * Set when the switch has dropped the bundle. It must then never be committed: Open vSwitch would have opened a
   * new one under the same id for any later add, and would commit that tail alone.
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

  /** Also finds out whether the switch has bundles at all. */
  static async open<T extends Mod>(
    session: Session,
    id: number,
    flags: number = ATOMIC_AND_ORDERED,
  ): Promise<Bundle<T>> {
    const bundle = new Bundle<T>(session, id, flags);
    // The barrier gets an answer out of a switch that ignores what it does not know.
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

  /** Resolves, with what was refused, once the switch has taken the mods in. */
  async add(mods: readonly T[]): Promise<ModError<T>[]> {
    await this.stream.send(mods);
    await this.channel.barrier();
    return this.stream.takeErrors();
  }

  /** Only an add counts as activity on a bundle; a barrier does not. */
  keepAlive(): void {
    this.channel.write(
      packMessages([wireIn(DELETE_NOTHING, this.channel.version)], this.channel.reserveXids(1), {
        id: this.id,
        flags: this.flags,
      }),
    );
  }

  /** Either way the bundle is gone. */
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
      // The cause may come after the commit's own error.
      await this.channel.barrier();
      return { kind: 'rejected', error, errors: this.stream.takeErrors() };
    } finally {
      this.release();
    }
  }

  /** Commits only if the switch takes every mod in, since Open vSwitch would commit without those that it refused. */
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
      // The switch may have dropped it already.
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
    // A timeout may carry any xid, so it counts unless the request that it quotes names another bundle.
    const timedOut = error.errorName === 'OFPBFC_TIMEOUT' && (quotedBundleId(message.data) ?? this.id) === this.id;
    if (xid !== this.openXid && !timedOut) return;
    this.lost = error;
    this.onLost?.();
  }
}
