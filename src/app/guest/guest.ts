// A guest: a controller for one switch that lives for one command and opens no listener.

import type { InjectOptions } from 'fastify';
import { CleanupStack } from '../../common/cleanup.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import type { Transport } from '../../model/restconf.js';
import { publishSelfDescription } from '../../restconf/discovery.js';
import { serveRevisions } from '../../rpc/revisions.js';
import { optional } from '../../switch/errors.js';
import type { Session } from '../../switch/session.js';
import { loadSchema } from '../../yang/load.js';
import { type ContextOptions, openContext } from '../context.js';
import { openAccess, restconfServer } from '../listeners.js';
import {
  serveStatus,
  serveSwitchRpcs,
  startForwarding,
  startInventory,
  startUpgrades,
  writeEffects,
} from '../wiring.js';
import { allOrNothing } from './all-or-nothing.js';
import { mirrorParticipant } from './mirror.js';

export interface GuestController {
  /** RESTCONF, called in-process. */
  readonly transport: Transport;
  /** Lists the switch's rules that config cannot express, each with the reason. A prune never removes them. */
  leftOut(): string[];
  /** Reads the counters. A guest does not poll, so there are none before this call. */
  readCounters(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Resolves once config mirrors the switch. `connect` is called after the store is locked, so no other run is active.
 */
export async function startGuest(options: ContextOptions, connect: () => Promise<Session>): Promise<GuestController> {
  const cleanups = new CleanupStack();
  try {
    const context = await openContext(options, loadSchema(), cleanups);
    const { settings, clock, log, storage } = context;
    cleanups.add(() => storage.compactNow?.());
    const parts = startForwarding(context, mirrorParticipant);
    const upgrades = startUpgrades(context, parts);
    const observer = startInventory(context, parts);
    serveSwitchRpcs(parts, observer);
    const usual = writeEffects(context, parts, serveStatus(context, parts, upgrades, observer).status);
    const effects = { ...usual, confirm: allOrNothing(parts.manager, usual.confirm) };
    serveRevisions(parts.manager, effects);
    const { app } = restconfServer(context, { effects, access: openAccess(settings, clock, log) });
    cleanups.add(() => app.close());
    await publishSelfDescription(context.broker, 'http://localhost');
    const session = await connect();
    cleanups.add(() => session.channel.close('the command has ended'));
    parts.registry.add(session);
    const writer = await parts.framework.writerOf(session.nodeId);
    return {
      async transport({ method, path: url, body }): ReturnType<Transport> {
        const headers = body && { 'content-type': body.type };
        const answer = await app.inject({
          method: method as InjectOptions['method'],
          url,
          headers,
          payload: body?.text,
        });
        return { status: answer.statusCode, text: answer.body };
      },
      leftOut: () =>
        writer.desired.leftOut.keys().flatMap((key) => {
          const rule = writer.desired.isClaimed(key) ? undefined : writer.installedRules?.get(key);
          return rule ? `${formatRule(rule)}  # ${writer.desired.leftOut.get(key)?.reason}` : [];
        }),
      async readCounters(): Promise<void> {
        const statistics = observer.switches.get(session.nodeId);
        for (const kind of ['flow', 'group', 'meter'] as const) if (statistics) await optional(statistics.poll(kind));
      },
      close: () => cleanups.close(),
    };
  } catch (error) {
    await cleanups.close();
    throw error;
  }
}
