/** One port of one switch, by their ids in the inventory. */
export interface TopologyPort {
  readonly nodeId: string;
  readonly portId: string;
}

/** One direction of a cable. Its id is that of its source port. */
export interface DirectedLink {
  readonly source: TopologyPort;
  readonly destination: TopologyPort;
}

/** A probe has come through. */
export interface LinkObservation extends DirectedLink {
  readonly expiresAt: number;
}

export const topologyPortOf = (portId: string): TopologyPort => ({
  nodeId: portId.slice(0, portId.lastIndexOf(':')),
  portId,
});

export const endsOf = ({ source, destination }: DirectedLink): TopologyPort[] => [source, destination];
