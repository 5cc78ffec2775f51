import { type ComponentChildren, createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Overview, Restconf, Summary } from '../../model/restconf.js';
import type { RequestKind } from './controller.js';

export interface ConsoleUser {
  readonly name: string;
  readonly role: string;
  /** An admin who has these may change only their entries. */
  readonly owners?: readonly string[];
}

/** What has happened, in words. */
export interface ActionOutcome {
  /** False if some switch has not got what the operator meant it to get. */
  readonly isWhole: boolean;
  readonly text: string;
  readonly details?: ComponentChildren;
}

/** What an action would do, as read at one moment. */
export interface Prospect {
  readonly body: ComponentChildren;
  /** The facts in the body. A later reading with other facts outdates it. */
  readonly facts: unknown;
  /** So does a later revision that changes one of the switches. */
  readonly basis?: { readonly revision: string; readonly nodeIds: readonly string[] };
  /** Why it cannot be done. */
  readonly objection?: string;
  /** It gives the controller the basis, so that a change which the page has not seen yet is refused there. */
  act(restconf: Restconf): Promise<ActionOutcome>;
}

export interface Question {
  readonly title: string;
  readonly verb: string;
  /** A `search` is not repeated while the dialog is open. */
  readonly kind: RequestKind;
  read(restconf: Restconf): Promise<Prospect>;
}

/** What every view knows and can do. */
export interface ConsoleSession {
  readonly user: ConsoleUser;
  readonly overview: Overview;
  readonly readAt: number;
  readonly switches: ReadonlyMap<string, Summary>;
  /** Commits, discards, rollbacks and rollouts concern whole switches. */
  readonly mayAdminister: boolean;
  /** Its name in the network, or else its id. */
  nameOf(nodeId: string | undefined): string;
  ask(question: Question): void;
  tell(outcome: ActionOutcome): void;
}

export const SessionContext = createContext<ConsoleSession | undefined>(undefined);

export const useSession = (): ConsoleSession => useContext(SessionContext) as ConsoleSession;
