// Learns hosts, and routes to them along shortest paths. It carries on through restarts, upgrades and cut links.
// flowkeeper serve --table-miss --plugin routing.js --await routing
//
// Table 0 lets the packets of known hosts pass, and table 1 forwards them by their destination. All other packets come here.
// The application stores nothing itself: it reads its hosts and routes back from the switches, so it can start on an empty store.
import type { Plugin, Provider, Switch } from 'flowkeeper';
import { findField, Port as ReservedPort } from 'flowkeeper/openflow';
import { decodeFrame } from 'flowkeeper/packet';

const LLDP = 0x88cc;
const CONFIRM_MS = 2000;

interface Port {
  readonly node: string;
  readonly port: number;
}

/** How one switch reaches one host. */
interface Route extends Port {
  readonly mac: string;
  readonly hops: number;
}

const portOf = (id: string = ''): Port => ({ node: id.replace(/:\w+$/, ''), port: Number(id.split(':').at(-1)) });

/** Bit 0 of a port's state says that its link is down, and bit 0 of its config that it is turned off. */
function isUp(connected: Switch | undefined, port: number): boolean {
  const { state = 1, config = 0 } = connected?.ports.get(port) ?? {};
  return ((state | config) & 1) === 0;
}

function flowsFor({ mac, port, hops }: Route): { table: number; id: string; text: string }[] {
  return [
    {
      table: 0,
      id: mac,
      text: `priority=10,${hops === 0 ? `in_port=${port},` : ''}dl_src=${mac} actions=goto_table:1`,
    },
    { table: 1, id: mac, text: `priority=10,dl_dst=${mac} actions=output:${port}` },
  ];
}

/** A breadth-first search from the host. The links are sorted, so a route changes only if a link on its path does. */
function routesTo(mac: string, host: Port, links: readonly (readonly [Port, Port])[]): Route[] {
  const routes = new Map<string, Route>([[host.node, { ...host, mac, hops: 0 }]]);
  for (const { node, hops } of routes.values())
    for (const [from, to] of links)
      if (to.node === node && !routes.has(from.node)) routes.set(from.node, { ...from, mac, hops: hops + 1 });
  return [...routes.values()];
}

class Routing {
  private readonly hosts = new Map<string, Port>();
  /** For each connected switch, the port by which its tables now reach each host. */
  private readonly forwarding = new Map<string, Map<string, number>>();
  /** The switches that have yet to get all of their flows written. */
  private readonly unreplayed = new Set<string>();
  private links: (readonly [Port, Port])[] = [];
  private isSettled = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly app: Provider) {}

  async start(): Promise<void> {
    const { root, operational, notifications } = this.app;
    await this.app.registerApplication();
    operational.listen(root.at('opendaylight-inventory:nodes').each('node').at('id'), (changes) => {
      for (const { before, after } of changes)
        if (before !== after) void this.inTurn(() => this.readSwitch(after ?? before ?? ''));
    });
    operational.listen(root.at('network-topology:network-topology').at('topology', 'flow:1'), ([change]) => {
      const ids = [...(change?.after?.link ?? [])].map((link) => [
        link.source?.['source-tp'],
        link.destination?.['dest-tp'],
      ]);
      this.links = ids.sort().map(([from, to]) => [portOf(from), portOf(to)]);
      this.isSettled = change?.after?.settled === true;
      void this.inTurn();
    });
    // A new window awaits a new report, and a rollback has dropped what was staged.
    notifications.subscribe('flowkeeper:window-changed', ({ node = '', event }) => {
      if (event === 'opened' || event === 'rolled-back') void this.inTurn(() => this.readSwitch(node));
    });
    this.app.onPacketIn(({ data, match }, from) =>
      this.onPacket(data, { node: from.id, port: Number(findField(match, 'in_port')?.value) }),
    );
  }

  /** Does some work, and then brings the switches up to date. One such turn runs at a time. */
  private inTurn(work?: () => unknown): Promise<unknown> {
    this.queue = this.queue
      .then(work)
      .then(() => this.reroute())
      .then(() => this.replay())
      .catch((error) => this.app.log.error(`the flows could not be written: ${error.message}`));
    return this.queue;
  }

  /** In an upgrade the operational tree has the old tables, which the previous controller wrote. */
  private async readSwitch(node: string): Promise<void> {
    const { root, operational } = this.app;
    const found = await operational.read(root.at('opendaylight-inventory:nodes').at('node', node));
    this.forwarding.delete(node);
    if (!found) return;
    for (const { match } of found.table?.get(0)?.flow ?? []) {
      const [mac, inPort] = [match?.['ethernet-match']?.['ethernet-source']?.address, match?.['in-port']];
      if (mac && inPort && !this.hosts.has(mac)) this.hosts.set(mac, { node, port: portOf(inPort).port });
    }
    const routes = new Map<string, number>();
    for (const { match, instructions } of found.table?.get(1)?.flow ?? []) {
      const mac = match?.['ethernet-match']?.['ethernet-destination']?.address;
      const output = instructions?.instruction?.get(0)?.['apply-actions']?.action?.get(0)?.['output-action'];
      if (mac) routes.set(mac, Number(output?.['output-node-connector']));
    }
    this.forwarding.set(node, routes);
    this.unreplayed.add(node);
  }

  private routes(): Route[] {
    return [...this.hosts]
      .flatMap(([mac, host]) => routesTo(mac, host, this.links))
      .filter(({ node }) => this.forwarding.has(node));
  }

  private write(routes: readonly Route[], now: boolean): ReturnType<Provider['config']['update']> {
    const nodes = this.app.root.at('opendaylight-inventory:nodes');
    return this.app.config.update(
      (draft) => {
        for (const route of routes) {
          const others = { table: 1, id: 'others', text: 'priority=0 actions=controller' };
          for (const { table, ...flow } of [others, ...flowsFor(route)])
            draft.put(nodes.at('node', route.node).at('table', table).at('flow', flow.id), flow);
        }
      },
      { now },
    );
  }

  /** Changes the routes that differ, urgently, since traffic cannot wait for the commit of an upgrade. */
  private async reroute(): Promise<void> {
    const isDown = (node: string, port: number): boolean => !isUp(this.app.switch(node), port);
    const hasDeadRoute = [...this.forwarding].some(([node, routes]) =>
      [...routes.values()].some((port) => isDown(node, port)),
    );
    // Before discovery has settled, a link that is missing may only not have been found yet.
    if (!this.isSettled && !hasDeadRoute) return;
    const changed = this.routes().filter(({ node, mac, port }) => this.forwarding.get(node)?.get(mac) !== port);
    // The switches nearest to a host change first, so no packet loops.
    for (const hops of [...new Set(changed.map((route) => route.hops))].sort((a, b) => a - b)) {
      const routes = changed.filter((route) => route.hops === hops);
      await this.app.confirm(await this.write(routes, true), CONFIRM_MS);
      for (const { node, mac, port } of routes) this.forwarding.get(node)?.set(mac, port);
    }
  }

  /** Writes all flows of the switches that need it. In an upgrade they are staged, and the report lets the commit go ahead. */
  private async replay(): Promise<void> {
    // A host whose switch has not connected yet is unknown, and a commit without it would remove its routes.
    const isKnown = (node: string): boolean =>
      this.forwarding.has(node) && [...(this.forwarding.get(node)?.keys() ?? [])].every((mac) => this.hosts.has(mac));
    const nodes = [...this.unreplayed].filter(isKnown);
    if (!this.isSettled || nodes.length === 0) return;
    await this.write(
      this.routes().filter(({ node }) => nodes.includes(node)),
      false,
    );
    await this.app.reportReplay(nodes);
    for (const node of nodes) this.unreplayed.delete(node);
  }

  private isEdge({ node, port }: Port): boolean {
    return !this.links.flat().some((end) => end.node === node && end.port === port);
  }

  /** Learns the sender, and hands the packet straight to its host, or else to every edge port. So a broadcast cannot loop. */
  private async onPacket(data: Buffer, from: Port): Promise<void> {
    const { ethernet } = decodeFrame(data);
    if (!ethernet || ethernet.type === LLDP) return;
    const isFromHost = this.isSettled && this.isEdge(from);
    const known = this.hosts.get(ethernet.source);
    if (isFromHost && (known?.node !== from.node || known.port !== from.port))
      await this.inTurn(() => this.hosts.set(ethernet.source, from));
    // A switch on the way may send a packet here for a moment after it has been given the route.
    const host = this.hosts.get(ethernet.destination);
    if (!host && !isFromHost) return;
    for (const node of host ? [host.node] : this.forwarding.keys()) {
      const to = this.app.switch(node);
      const ports = host
        ? [host.port]
        : [...(to?.ports.keys() ?? [])].filter((port) => port < ReservedPort.MAX && this.isEdge({ node, port }));
      const others = ports.filter((port) => node !== from.node || port !== from.port);
      to?.send({ type: 'packet_out', actions: others.map((port) => ({ type: 'output', port })), data });
    }
  }
}

export default { name: 'routing', start: (provider) => new Routing(provider).start() } satisfies Plugin;
