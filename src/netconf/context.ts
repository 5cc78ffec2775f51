import type { Logger } from 'pino';
import type { TaggedEdit } from '../broker/commit/edit.js';
import type { BrokerCore } from '../broker/core.js';
import type { Caller, Scope } from '../broker/scope.js';
import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import type { PendingConfirmation } from '../revisions/unconfirmed.js';
import type { DataObject } from '../yang/data/data.js';
import type { Element } from './elements.js';
import type { NetconfSession } from './session.js';

/** The service API, as far as NETCONF reaches it. */
interface ServicePort {
  addRemote(scope: Scope, services: readonly string[], notify: (announcement: DataObject) => void): void;
  proposalFor(caller: Caller): DataObject | undefined;
  remoteOf(caller: Caller): { actions(): Promise<DataObject>; edit(edits: readonly TaggedEdit[]): Promise<void> };
}

/** What all sessions share. */
export interface Backend {
  readonly core: BrokerCore;
  readonly services: ServicePort;
  readonly runningLock: { lock(caller: Caller): Promise<Cleanup> };
  readonly deadline: {
    readonly member: string;
    cancel(isChosen: (pending: PendingConfirmation) => boolean, by: string | undefined): Promise<boolean>;
  };
  readonly sessions: Map<number, NetconfSession>;
  readonly maxMessageBytes: number;
  readonly maxEntries: number;
  readonly clock: Clock;
  readonly log: Logger;
}

/** Carries out one request, and gives the content of its reply in pieces. Nothing means `ok`. */
// biome-ignore lint/suspicious/noConfusingVoidType: most operations have nothing to say
export type NetconfOperation = (request: Element, session: NetconfSession) => Promise<Iterable<string> | void>;
