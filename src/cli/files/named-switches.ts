// Switches that --node or a directive names. A mistyped id is a valid one, so only its past can give it away.

import { type Network, switchLabel } from '../../fleet/network.js';
import type { Remote } from '../support/remote.js';
import { askEach } from '../support/switches.js';
import type { Diagnostic, SourcePosition } from './diagnostics.js';

/** By switch, the first directive that names it. One that --node names has no position. */
export type NamedSwitches = ReadonlyMap<string, SourcePosition | undefined>;

/** History is stored and shared, so it also knows a switch that has not returned since a restart, or that called another member. */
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
      // A label names many at one place.
      likeness: named.get(id) && 'never connected',
    }));
}
