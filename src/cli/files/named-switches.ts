// Switches that --node or a directive names. A mistyped id is still valid, so only its lack of history reveals it.

import { type Network, switchLabel } from '../../fleet/network.js';
import type { Remote } from '../support/remote.js';
import { askEach } from '../support/switches.js';
import type { Diagnostic, SourcePosition } from './diagnostics.js';

/** The first directive that names each switch. A switch from --node has no position. */
export type NamedSwitches = ReadonlyMap<string, SourcePosition | undefined>;

/**
 * History is stored and shared, so it also covers a switch that has not reconnected since a restart, or that connected
 * to another member.
 */
export async function neverConnectedWarnings(
  remote: Remote,
  named: NamedSwitches,
  mayBeAway: (nodeId: string) => boolean = () => true,
  network: Network = remote.network,
): Promise<Diagnostic[]> {
  const answers = await askEach(remote, 'reading', [...named.keys()].filter(mayBeAway), async (id) => ({
    isUnknown: (await remote.restconf.history(id)).length === 0,
  }));
  return answers
    .filter(({ isUnknown }) => isUnknown)
    .map(({ id }) => ({
      severity: 'warning',
      isAdvisory: true,
      message: `${switchLabel(network, id)} has never connected; check its id with "flowkeeper status"`,
      at: named.get(id),
      // One label directive names many switches.
      likeness: named.get(id) && 'never connected',
    }));
}
