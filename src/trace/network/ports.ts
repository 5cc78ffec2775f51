import { groupBy } from '../../common/collections.js';
import type { DeclaredLink, LinkEnd, Network } from '../../fleet/network.js';
import { switchOf } from '../../fleet/network.js';
import { Port } from '../../openflow/constants.js';
import { Span } from '../../openflow/text/span.js';
import { portIfAny } from '../../openflow/text/values.js';
import type { Pipeline, PipelinePort, PortMentions } from '../pipeline.js';
import { namedPortsOf, withPorts } from '../pipeline.js';

// Adds the ports that a network declares to the pipelines of its switches.

/** A network with a pipeline for each of its switches, by node id. */
export interface NetworkPipelines {
  readonly network: Network;
  /** The links that LLDP has found. */
  readonly discovered: readonly DeclaredLink[];
  readonly pipelines: ReadonlyMap<string, Pipeline>;
}

const numberIn = (port: string): number | undefined => portIfAny(Span.of(port));

/** Finds a switch's ports by the number or name in a declaration. */
export function portFinder({ ports }: Pick<Pipeline, 'ports'>): (port: string) => PipelinePort | undefined {
  const [byNumber, byName] = [new Map(ports.map((each) => [each.port, each])), namedPortsOf({ ports })];
  return (port) => byNumber.get(numberIn(port) ?? Number(byName.lookUp(port)));
}

function mentionsOf(ports: readonly string[]): PortMentions {
  return {
    ports: ports.flatMap((port) => numberIn(port) ?? []),
    namedPorts: ports.flatMap((name) => (numberIn(name) === undefined ? { name, found: undefined } : [])),
  };
}

/** Returns every switch that the network or a link names. */
export function switchesOfNetwork({ network, discovered }: Omit<NetworkPipelines, 'pipelines'>): string[] {
  const ends = [...network.links, ...discovered].flatMap(({ from, to }) => [from, to]);
  return [...new Set([...network.switches, ...ends].map(({ nodeId }) => nodeId))];
}

/** Adds the declared ports to each switch whose ports are assumed, and marks the tunnel ports. */
export function withDeclaredPorts(given: NetworkPipelines): NetworkPipelines {
  const { network, discovered } = given;
  const ends = [...network.links, ...discovered].flatMap(({ from, to }): LinkEnd[] => [from, to]);
  const endsByNode = groupBy(ends, ({ nodeId }) => nodeId);
  const pipelines = Array.from(given.pipelines, ([nodeId, bare]): [string, Pipeline] => {
    const linked = endsByNode.get(nodeId)?.map(({ port }) => port) ?? [];
    const tunnels = switchOf(network, nodeId)?.tunnels.map(({ port }) => port) ?? [];
    const pipeline = withPorts(bare, [mentionsOf([...linked, ...tunnels])]);
    const find = portFinder(pipeline);
    const [linkPorts, tunnelPorts] = [new Set(linked.map(find)), new Set(tunnels.map(find))];
    const ofFlows = new Set(bare.ports);
    const others = bare.ports.filter((port) => port.port < Port.MAX && !linkPorts.has(port) && !tunnelPorts.has(port));
    const mayBeDuplicate = (port: PipelinePort): boolean =>
      !ofFlows.has(port) && others.some(({ isNumberMadeUp }) => isNumberMadeUp !== port.isNumberMadeUp);
    const marked = (port: PipelinePort): PipelinePort =>
      tunnels.length > 0 || linkPorts.has(port)
        ? { ...port, isTunnel: tunnelPorts.has(port), ...(mayBeDuplicate(port) && { mayBeDuplicate: true }) }
        : port;
    return [nodeId, { ...pipeline, ports: pipeline.ports.map(marked) }];
  });
  return { ...given, pipelines: new Map(pipelines) };
}

/** Builds another state of a network with the same ports. A switch with unchanged rules keeps its pipeline object. */
export function withPortsOf(state: NetworkPipelines, others: ReadonlyMap<string, Pipeline>): NetworkPipelines {
  const pipelines = Array.from(state.pipelines, ([nodeId, own]): [string, Pipeline] => {
    const other = others.get(nodeId) as Pipeline;
    return [nodeId, other.rules === own.rules ? own : { ...other, ports: own.ports }];
  });
  return { ...state, pipelines: new Map(pipelines) };
}
