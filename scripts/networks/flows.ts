import { type FlowsByName, hostOf, upTo } from '../../test/support/fabric.js';
import { type Design, HOST_PORTS, TENANTS, TRUSTED } from './design.js';
import { type Neighbor, neighborsOf, nextHops } from './routes.js';

// The rules of a design, as lines of ovs-ofctl. `reg0` holds the tenant.

const STAGES = ['transit', 'ingress', 'route', 'egress', 'deliver'] as const;
type Stage = (typeof STAGES)[number];

const hex = (value: number): string => `0x${value.toString(16)}`;
const outputTo = ({ port, address }: Neighbor): string =>
  `${address ? `set_field:${address}->tun_dst,` : ''}output:${port}`;

interface Encapsulation {
  readonly push: (label: number) => string;
  readonly match: (label: number) => string;
  readonly pop: string;
}

const VLAN: Encapsulation = {
  push: (label) => `push_vlan:0x8100,set_field:${hex(4096 + label)}->vlan_vid`,
  match: (label) => `dl_vlan=${label}`,
  pop: 'pop_vlan,',
};
const ENCAPSULATIONS: Readonly<Record<Design['carrier'], Encapsulation>> = {
  vlan: VLAN,
  routed: VLAN,
  mpls: {
    push: (label) => `push_mpls:0x8847,set_field:${hex(label)}->mpls_label`,
    match: (label) => `mpls,mpls_label=${label}`,
    pop: 'pop_mpls:0x0800,',
  },
  tunnel: { push: (label) => `set_field:${hex(label)}->tun_id`, match: (label) => `tun_id=${label}`, pop: '' },
};

class SwitchRules {
  private readonly encapsulation: Encapsulation;

  constructor(
    private readonly design: Design,
    private readonly own: number,
  ) {
    this.encapsulation = ENCAPSULATIONS[design.carrier];
  }

  get lines(): string[] {
    const { design, own } = this;
    const hasHosts = own <= design.subnets;
    if (!hasHosts && own === design.drained) return [];
    const ports = new Set(neighborsOf(design, own).map(({ port }) => port));
    // Open vSwitch sends no packet back through its own port, which a detour through a tunnel needs, and a loop on a ring.
    const hairpin = design.shape === 'leaf-and-spine' ? '' : 'load:0->NXM_OF_IN_PORT[],';
    return [
      ...this.groups(),
      ...Array.from(ports, (port) => `table=0,priority=10,in_port=${port} actions=${hairpin}${this.goto('transit')}`),
      ...TENANTS.flatMap((tenant) => this.transit(tenant)),
      ...(hasHosts ? [...this.classifier(), ...this.filter('ingress', 'route'), ...this.routes()] : []),
      ...(hasHosts ? [...this.filter('egress', 'deliver'), ...this.deliveries()] : []),
    ];
  }

  private tableOf(stage: Stage): number {
    return this.design.firstTable + STAGES.indexOf(stage);
  }

  private goto(stage: Stage): string {
    return `goto_table:${this.tableOf(stage)}`;
  }

  private flow(stage: Stage, priority: number, match: string, actions: string): string {
    return `table=${this.tableOf(stage)},priority=${priority}${match && `,${match}`} actions=${actions}`;
  }

  private labelOf(tenant: number, last: number): number {
    return (this.design.labelBases[tenant - 1] as number) + (this.design.carrier === 'routed' ? 0 : last);
  }

  private towards(last: number): string {
    const { design, own } = this;
    if (design.forwarding !== 'output') return `group:${design.firstGroup + last}`;
    return outputTo(nextHops(design, own, last)[0] as Neighbor);
  }

  private groups(): string[] {
    const { design, own } = this;
    const { forwarding, firstGroup, subnets } = design;
    return upTo(forwarding === 'output' ? 0 : subnets).flatMap((last) => {
      const buckets = nextHops(design, own, last)
        .slice(0, forwarding === 'indirect' ? 1 : 2)
        .map((each) => `bucket=${forwarding === 'ff' ? `watch_port:${each.port},` : ''}actions=${outputTo(each)}`);
      return last === own ? [] : `group_id=${firstGroup + last},type=${forwarding},${buckets}`;
    });
  }

  /** Each prefix comes with the switch that it leads to. */
  private prefixesOf(tenant: number): { match: string; priority: number; last: number }[] {
    const { subnets, movedHosts } = this.design;
    return [
      ...upTo(subnets).map((last) => ({ match: `ip,nw_dst=${hostOf(last, 0)}/24`, priority: 24, last })),
      ...(tenant === 1 ? movedHosts : []).map(({ subnet, host, at }) => ({
        match: `ip,nw_dst=${hostOf(subnet, host)}`,
        priority: 32,
        last: at,
      })),
    ];
  }

  private transit(tenant: number): string[] {
    const { design, own, encapsulation } = this;
    const isRouted = design.carrier === 'routed';
    const ways = isRouted
      ? this.prefixesOf(tenant)
      : upTo(design.subnets).map((last) => ({ match: '', priority: 20, last }));
    const arrive = `${encapsulation.pop}set_field:${hex(tenant)}->reg0,${this.goto('egress')}`;
    return ways
      .filter(({ last }) => last === own || own !== design.drained)
      .map(({ match, priority, last }) =>
        this.flow(
          'transit',
          priority,
          encapsulation.match(this.labelOf(tenant, last)) + (match && `,${match}`),
          last === own ? arrive : (isRouted ? 'dec_ttl,' : '') + this.towards(last),
        ),
      );
  }

  private classifier(): string[] {
    const { meter } = this.design;
    const metered = meter ? `meter:${meter},` : '';
    return [
      ...(meter ? [`meter=${meter},pktps,band=type=drop,rate=${1_000_000 * meter}`] : []),
      ...HOST_PORTS.map(
        ({ port, tenant }) =>
          `table=0,priority=10,ip,in_port=${port},vlan_tci=0/0x1000 actions=${metered}set_field:${hex(tenant)}->reg0,${this.goto('ingress')}`,
      ),
    ];
  }

  private filter(stage: Design['filtersAt'], next: Stage): string[] {
    const { filters, filtersAt } = this.design;
    return [
      ...(filtersAt === stage ? filters : []).flatMap(({ protocol, port, subnet }) => {
        const match = `${protocol},nw_dst=${hostOf(subnet, 0)}/24,tp_dst=${port}`;
        const trusted = `nw_src=${hostOf(1, TRUSTED.first)}/${TRUSTED.length}`;
        return [this.flow(stage, 110, `${match},${trusted}`, this.goto(next)), this.flow(stage, 100, match, 'drop')];
      }),
      this.flow(stage, 2, '', this.goto(next)),
    ];
  }

  private routes(): string[] {
    return TENANTS.flatMap((tenant) =>
      this.prefixesOf(tenant).map(({ match, priority, last }) =>
        this.flow(
          'route',
          priority,
          `reg0=${tenant},${match}`,
          last === this.own
            ? this.goto('egress')
            : `dec_ttl,${this.encapsulation.push(this.labelOf(tenant, last))},${this.towards(last)}`,
        ),
      ),
    );
  }

  private deliveries(): string[] {
    const { design, own } = this;
    const deliver = (priority: number, tenant: number, prefix: string, port: number): string =>
      this.flow(
        'deliver',
        priority,
        `reg0=${tenant},ip,nw_dst=${prefix}`,
        `set_field:02:00:00:00:0${own}:0${port}->eth_dst,output:${port}`,
      );
    return [
      ...HOST_PORTS.map(({ port, tenant, first, length }) =>
        deliver(length, tenant, `${hostOf(own, first)}/${length}`, port),
      ),
      ...design.movedHosts.flatMap(({ subnet, host, at }) =>
        at === own ? deliver(40, 1, hostOf(subnet, host), 1) : [],
      ),
    ];
  }
}

export const flowsOf = (design: Design): FlowsByName =>
  Object.fromEntries(
    design.topology.switches.map(({ name }, index) => [name, new SwitchRules(design, index + 1).lines]),
  );
