import type { Logger } from 'pino';
import type { User } from '../access/access.js';
import type { Broker } from '../broker/api/broker.js';
import type { TaggedEdit } from '../broker/commit/edit.js';
import type { BrokerCore } from '../broker/core.js';
import type { Caller, Scope } from '../broker/scope.js';
import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import type { PendingConfirmation } from '../revisions/unconfirmed.js';
import type { DataObject } from '../yang/data/data.js';
import type { Schema } from '../yang/schema.js';
import type { Element } from './elements.js';

/** The part of the service API that NETCONF uses. */
interface ServicePort {
  addRemote(scope: Scope, services: readonly string[], notify: (announcement: DataObject) => void): void;
  proposalFor(caller: Caller): DataObject | undefined;
  remoteOf(caller: Caller): { actions(): Promise<DataObject>; edit(edits: readonly TaggedEdit[]): Promise<void> };
}

/** The services that all sessions share. */
export interface Backend {
  readonly core: BrokerCore;
  readonly services: ServicePort;
  readonly runningLock: { lock(caller: Caller): Promise<Cleanup> };
  readonly deadline: {
    readonly member: string;
    cancel(isChosen: (pending: PendingConfirmation) => boolean, by: string | undefined): Promise<boolean>;
  };
  readonly sessions: Map<number, ClientSession>;
  readonly maxMessageBytes: number;
  readonly maxEntries: number;
  readonly clock: Clock;
  readonly log: Logger;
}

/** A session as its operations see it, without its stream and framing. */
export interface ClientSession {
  readonly id: number;
  readonly user: User;
  readonly address: string;
  readonly since: number;
  readonly backend: Backend;
  /** The session's own broker registration. Everything that it holds is released when the session ends. */
  readonly broker: Broker;
  /** The schema that clients see. */
  readonly schema: Schema;
  /** Fires when the session's channel closes. */
  readonly departure: AbortSignal;
  /** The session's locks, by datastore. */
  readonly locks: Map<string, Promise<Cleanup>>;
  /** Distinguishes the session from those of other members and earlier runs. */
  readonly holder: string;
  /** The last confirmed commit that the session requested. */
  confirmedCommit: Promise<unknown> | undefined;
  isSubscribed: boolean;
  notify(name: string, content: DataObject): void;
  /** Resolves once the session's locks are released. */
  release(): Promise<void>;
  end(reason: string): Promise<void>;
}

/** Executes one request, and returns the content of its reply in pieces. No content means `ok`. */
// biome-ignore lint/suspicious/noConfusingVoidType: most operations have nothing to say
export type NetconfOperation = (request: Element, session: ClientSession) => Promise<Iterable<string> | void>;
