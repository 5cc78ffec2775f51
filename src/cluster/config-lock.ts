import type { Broker } from '../broker/api/broker.js';
import type { Draft } from '../broker/commit/draft.js';
import { LockDeniedError } from '../broker/lock-denied.js';
import type { Caller } from '../broker/scope.js';
import { type ModelData, objectIn } from '../model/data.js';
import { DataError } from '../yang/errors.js';
import { publicSchema } from '../yang/schema.js';
import type { Ownership } from './ownership.js';

const LOCK = 'flowkeeper-ledger:lock';

/**
 * One caller's exclusive right to change config. The lock is stored, so every member honours it, and it ends with its
 * member.
 */
export class ConfigLock {
  private holder: Caller | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly ownership: Ownership,
  ) {
    const { config, core, scope } = broker;
    const visible = [...publicSchema(broker.schema).root.children.keys()];
    core.config.handlers.add(({ before, after }, caller, { note }) => {
      // An unconfirmed commit is reverted regardless of the lock.
      if (note?.isExpiry || (note?.isRestore && note.author === undefined)) return undefined;
      const rival = this.holderIn(before);
      if (rival === undefined || rival === caller || visible.every((member) => before[member] === after[member]))
        return undefined;
      const ask = (): never => {
        throw new DataError('in-use', `config is locked by ${rival.name}`, undefined, 'locked');
      };
      return { scope, what: 'the lock', ask };
    });
    // Clear a lock that is left from this member's previous run, or from a backup.
    config.listen(LOCK, (_, { after }) => this.isAbandoned(after) && config.post((draft) => this.clear(draft)));
  }

  /** Resolves to the function that unlocks. */
  async lock(caller: Caller): Promise<() => Promise<void>> {
    const { config } = this.broker;
    const unlock = async (): Promise<void> => {
      if (this.holder === caller) this.holder = undefined;
      await config.update((draft) => this.clear(draft));
    };
    const deny = (holder: Caller): Error => new LockDeniedError(`config is locked by ${holder.name}`, holder);
    if (this.holder) throw deny(this.holder);
    this.holder = caller;
    try {
      await config.update((draft) => {
        const rival = this.holderIn(draft.root);
        if (rival && rival !== caller) throw deny(rival);
        draft.put(LOCK, { member: this.ownership.member, holder: caller.name });
      });
      return unlock;
    } catch (error) {
      this.holder = undefined;
      throw error;
    }
  }

  private holderIn(root: ModelData): Caller | undefined {
    const lock = objectIn(root, LOCK);
    if (!lock) return undefined;
    if (lock.member === this.ownership.member) return this.holder;
    const isThere = this.ownership.peers().some(({ name }) => name === lock.member);
    return isThere ? { name: `${lock.holder} on member ${lock.member}` } : undefined;
  }

  private isAbandoned(root: ModelData): boolean {
    return !this.holder && objectIn(root, LOCK)?.member === this.ownership.member;
  }

  private clear(draft: Draft): void {
    if (this.isAbandoned(draft.root)) draft.remove(LOCK);
  }
}
