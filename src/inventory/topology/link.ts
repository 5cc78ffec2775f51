/** A port of a switch, identified by their inventory ids. */
export interface TopologyPort {
  readonly nodeId: string;
  readonly portId: string;
}

/** One direction of a cable. The link's id is the id of its source port. */
export interface DirectedLink {
  readonly source: TopologyPort;
  readonly destination: TopologyPort;
}

/** A probe that arrived at the other end of a link. */
export interface LinkObservation extends DirectedLink {
  readonly expiresAt: number;
}

export const topologyPortOf = (portId: string): TopologyPort => ({
  nodeId: portId.slice(0, portId.lastIndexOf(':')),
  portId,
});

export const endsOf = ({ source, destination }: DirectedLink): TopologyPort[] => [source, destination];
