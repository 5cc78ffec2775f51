import type { LinkEnd } from '../../src/fleet/network.js';
import { type NetworkPipelines, withDeclaredPorts } from '../../src/trace/network/ports.js';
import { type Pipeline, withPorts } from '../../src/trace/pipeline.js';
import { type End, type FlowsByName, type Topology, TUNNEL_PORT } from '../../test/support/fabric.js';
import { pipelineOfLines } from '../mutations/lines.js';

/** Each switch has exactly the ports of the topology, as if it were connected. Throws if a line is invalid. */
export function pipelinesOf({ switches, links }: Topology, flows: FlowsByName): NetworkPipelines {
  const idOf = (name: string): string => `openflow:${1 + switches.findIndex((each) => each.name === name)}`;
  const endOf = ([name, port]: End): LinkEnd => ({ nodeId: idOf(name), port: String(port) });
  const empty = pipelineOfLines([]);
  const bare = withDeclaredPorts({
    network: {
      switches: switches.map(({ name, label, local }) => ({
        name,
        nodeId: idOf(name),
        labels: [label],
        variables: {},
        tunnels: local ? [{ port: String(TUNNEL_PORT), local }] : [],
      })),
      links: links.map(([from, to]) => ({ from: endOf(from), to: endOf(to) })),
    },
    discovered: [],
    pipelines: new Map(
      switches.map(({ name, edgePorts }) => [idOf(name), withPorts(empty, [{ ports: edgePorts, namedPorts: [] }])]),
    ),
  });
  const pipelines = switches.map(({ name }): [string, Pipeline] => {
    const { ports } = bare.pipelines.get(idOf(name)) as Pipeline;
    return [idOf(name), { ...pipelineOfLines(flows[name] ?? []), ports, arePortsAssumed: false }];
  });
  return { ...bare, pipelines: new Map(pipelines) };
}
