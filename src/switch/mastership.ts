import { EventEmitter } from 'eventemitter3';
import type { Candidate, Ownership, Term } from '../cluster/ownership.js';
import type { Cleanup } from '../common/cleanup.js';
import { messageOf } from '../common/text.js';
import type { RegistryEvents, SessionRegistry } from './registry.js';
import type { Session } from './session.js';

/** What the user of an attached session reports about the work on it. */
export interface Activity {
  isAtRest(session: Session): boolean;
  /** Calls `then` between two jobs. */
  afterWork(session: Session, then: () => void): Promise<void>;
}

/**
 * One switch connection's part in its election. Ownership ends by closing the connection, which stops everything that
 * could write and drops any open bundle. The switch then reconnects, and this member is a slave.
 */
class Candidacy implements Candidate {
  term: Term | undefined;
  withdraw: Cleanup | undefined;

  constructor(
    public session: Session,
    private readonly mastership: Mastership,
  ) {}

  elected(term: Term): void {
    this.term = term;
    this.takeRole();
  }

  takeRole(): void {
    const { session, term } = this;
    session.term = term;
    if (term) this.mastership.emit('attached', session);
    else session.standBy().catch((error) => session.channel.close(messageOf(error)));
  }

  deposed(reason: string): void {
    // A standby connection with the same datapath id replaces this one, and must not inherit the term.
    this.term = undefined;
    this.session.channel.close(reason);
  }

  isAtRest(): boolean {
    return this.mastership.activity?.isAtRest(this.session) ?? true;
  }

  async stepDown(reason: string): Promise<void> {
    const { session } = this;
    await this.mastership.activity?.afterWork(session, () => session.channel.close(reason));
  }
}

/**
 * Passes on the registry's sessions for the switches that this member owns, and keeps the other connections in the
 * slave role.
 */
export class Mastership extends EventEmitter<RegistryEvents> {
  activity: Activity | undefined;
  private readonly candidacies: Map<string, Candidacy> = new Map();

  constructor(registry: SessionRegistry, ownership: Ownership) {
    super();
    registry.on('attached', (session) => {
      const candidacy = this.candidacies.get(session.nodeId) ?? new Candidacy(session, this);
      this.candidacies.set(session.nodeId, candidacy);
      candidacy.session = session;
      candidacy.withdraw ??= ownership.nominate(session.nodeId, candidacy);
      if (!session.term) candidacy.takeRole();
    });
    registry.on('detached', (session, replaced) => {
      const candidacy = this.candidacies.get(session.nodeId);
      if (!replaced) {
        this.candidacies.delete(session.nodeId);
        candidacy?.withdraw?.();
      }
      if (session.term) this.emit('detached', session, replaced && candidacy?.term !== undefined);
    });
  }
}
