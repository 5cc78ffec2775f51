import { useMemo } from 'preact/hooks';
import type { LinkOutput, NetworkTraceOutput, Restconf } from '../../../model/restconf.js';
import { troubleOf } from '../../../model/summaries.js';
import { type Live, useLive } from '../live.js';
import { type Outdatable, useOutdatable } from '../outdating.js';
import { useSession } from '../session.js';
import { type DeclaredSwitches, readDeclared } from '../switch-search.js';
import { type TraceFields, traceInput } from '../trace.js';
import type { MapSwitch } from './groups.js';
import { isDown } from './load.js';

export interface MapData {
  /** Includes the switches that only the network or a link names. */
  readonly switches: readonly MapSwitch[];
  readonly links: readonly LinkOutput[];
  readonly declared: DeclaredSwitches;
  /** Changes whenever a link appears, disappears or fails. */
  readonly linkStamp: string;
  nameOf(nodeId: string | undefined): string;
}

async function readMap(restconf: Restconf): Promise<Pick<MapData, 'links' | 'declared'>> {
  const [{ link: links = [] }, declared] = await Promise.all([
    restconf.call('flowkeeper:get-links', {}),
    readDeclared(restconf),
  ]);
  return { links, declared };
}

export function useMapData(): Live<MapData> {
  const { switches: summaries } = useSession();
  const live = useLive(readMap, null);
  const data = useMemo((): MapData | undefined => {
    if (!live.data) return undefined;
    const { links, declared } = live.data;
    const nameOf = (id: string = ''): string => declared.get(id)?.name ?? id;
    const linked = links.flatMap(({ from, to }) => [String(from?.node), String(to?.node)]);
    const switches = [...new Set([...summaries.keys(), ...declared.keys(), ...linked])].map((id) => {
      const summary = summaries.get(id);
      const labels = declared.get(id)?.labels ?? [];
      return {
        id,
        name: nameOf(id),
        labels,
        phase: summary?.phase ?? 'disconnected',
        trouble: summary && troubleOf(summary),
      };
    });
    const stampOf = (link: LinkOutput): string =>
      String([[link.from, link.to].map((end) => `${end?.node}:${end?.port}`).sort(), isDown(link)]);
    return { switches, links, declared, nameOf, linkStamp: String(links.map(stampOf).sort()) };
  }, [live.data, summaries]);
  return { ...live, data };
}

export function useNetworkTrace(fields: TraceFields, { linkStamp }: MapData): Outdatable<NetworkTraceOutput> {
  const input = { switch: fields.from.trim(), ...traceInput(fields) };
  return useOutdatable(
    input.switch && input.packet ? (restconf) => restconf.call('flowkeeper:trace-network', input) : undefined,
    input,
    'trace',
    { links: linkStamp },
  );
}
