import { type ComponentChildren, createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Overview, Restconf, Summary } from '../../model/restconf.js';
import type { RequestKind } from './controller.js';

export interface ConsoleUser {
  readonly name: string;
  readonly role: string;
  /** If set, the admin may change only these owners' entries. */
  readonly owners?: readonly string[];
}

/** The result of an action, in words. */
export interface ActionOutcome {
  /** False if some switch did not get what the operator intended. */
  readonly isWhole: boolean;
  readonly text: string;
  readonly details?: ComponentChildren;
}

/** What an action would do, as read at one moment. */
export interface Prospect {
  readonly body: ComponentChildren;
  /** The facts shown in the body. The dialog is stale once a later read has different facts. */
  readonly facts: unknown;
  /** The dialog is also stale once a later revision changes one of these switches. */
  readonly basis?: { readonly revision: string; readonly nodeIds: readonly string[] };
  /** Why the action cannot be taken. */
  readonly objection?: string;
  /**
   * Takes the action. It passes the basis to the controller, which refuses if there is a change that the page has not
   * seen.
   */
  act(restconf: Restconf): Promise<ActionOutcome>;
}

export interface Question {
  readonly title: string;
  readonly verb: string;
  /** A request of kind `search` is not repeated while the dialog is open. */
  readonly kind: RequestKind;
  read(restconf: Restconf): Promise<Prospect>;
}

/** The data and functions that every view shares. */
export interface ConsoleSession {
  readonly user: ConsoleUser;
  readonly overview: Overview;
  readonly readAt: number;
  readonly switches: ReadonlyMap<string, Summary>;
  /** Whether the user may commit, discard, roll back and roll out, which affect whole switches. */
  readonly mayAdminister: boolean;
  /** Returns a switch's name in the network, or else its id. */
  nameOf(nodeId: string | undefined): string;
  ask(question: Question): void;
  tell(outcome: ActionOutcome): void;
}

export const SessionContext = createContext<ConsoleSession | undefined>(undefined);

export const useSession = (): ConsoleSession => useContext(SessionContext) as ConsoleSession;
