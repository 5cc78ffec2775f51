import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import type { Clock } from '../../common/clock.js';

/** The log level of each kind of event. */
const LEVELS = {
  connected: 'info',
  disconnected: 'warn',
  reconciled: 'info',
  opened: 'info',
  committed: 'info',
  discarded: 'warn',
  'rolled-back': 'warn',
  restored: 'warn',
  adopted: 'info',
  repaired: 'warn',
  error: 'warn',
  alarm: 'error',
} as const;

type EventKind = keyof typeof LEVELS;

export const EVENT_KINDS = Object.keys(LEVELS) as EventKind[];

export interface SwitchEvent {
  readonly at: number;
  readonly kind: EventKind;
  readonly text: string;
  /** Who asked for it. Undefined if the controller or the switch acted by itself. */
  readonly by?: string;
  readonly msSinceConnect?: number;
}

export const EVENTS_PER_SWITCH = 50;

/** The last `EVENTS_PER_SWITCH` events of each switch on this member, kept in memory. Each event is also logged. */
export class History extends EventEmitter<{ event: [SwitchEvent, nodeId: string] }> {
  readonly byNode: Map<string, SwitchEvent[]> = new Map();

  constructor(
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    super();
  }

  note(nodeId: string, kind: EventKind, text: string, details: Pick<SwitchEvent, 'by' | 'msSinceConnect'> = {}): void {
    const event = { at: this.clock.now(), kind, text, ...details };
    this.byNode.set(nodeId, [...(this.byNode.get(nodeId) ?? []), event].slice(-EVENTS_PER_SWITCH));
    this.log[LEVELS[kind]](
      { node: nodeId, event: kind, ...details },
      `${nodeId}: ${text}${details.by ? `, asked for by ${details.by}` : ''}`,
    );
    this.emit('event', event, nodeId);
  }
}
