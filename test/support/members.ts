import { eventuallyPasses } from './eventually.js';
import { Server } from './server.js';

export const SWITCH_TYPE = 'org.opendaylight.mdsal.ServiceEntityType';

/** Three members of one cluster, as processes. They are named m0, m1 and m2. */
export class Members {
  constructor(
    /** Gives each member's etcd endpoints. */
    private readonly urlsOf: (index: number) => readonly string[],
    private readonly flags: string[] = [],
    readonly servers: Server[] = [new Server(), new Server(), new Server()],
  ) {}

  start(index: number, ...flags: string[]): Promise<string> {
    return (this.servers[index] as Server).start(
      '--etcd',
      String(this.urlsOf(index)),
      '--member',
      `m${index}`,
      ...this.flags,
      ...flags,
    );
  }

  async startAll(): Promise<this> {
    await Promise.all(this.servers.map((_, index) => this.start(index)));
    return this;
  }

  /** Waits until a member sees that many candidates for a switch, and an owner among them, and returns the owner. */
  ownerOf(node = 1, candidates = 3, asked = 0): Promise<number> {
    return eventuallyPasses(async () => {
      const input = { type: SWITCH_TYPE, name: `openflow:${node}` };
      const entity = (await (this.servers[asked] as Server).client.rpc('odl-entity-owners:get-entity', input)).output;
      if (entity['candidate-nodes'].length !== candidates) throw new Error(`not yet: ${JSON.stringify(entity)}`);
      return Number(entity['owner-node'].slice(1));
    }, 60_000);
  }

  async dispose(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.dispose()));
  }
}
