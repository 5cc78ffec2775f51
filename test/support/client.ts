import { Agent, request } from 'node:http';
import { eventuallyPasses } from './eventually.js';

export const NODES = '/rests/data/opendaylight-inventory:nodes';
export const UPGRADE = '/rests/data/odl-serviceutils-upgrade:upgrade-config';
export const WAIT = '?wait=installed';

export const nodeUrl = (node: number | bigint = 1): string => `${NODES}/node=openflow:${node}`;
export const tableUrl = (table = 0, node: number | bigint = 1): string =>
  `${nodeUrl(node)}/flow-node-inventory:table=${table}`;

export const nodeRef = (node = 1): string => `/opendaylight-inventory:nodes/node[id='openflow:${node}']`;
export const portRef = (port: number | string, node = 1): string =>
  `${nodeRef(node)}/node-connector[id='openflow:${node}:${port}']`;
export const TOPOLOGY = '/rests/data/network-topology:network-topology/topology=flow%3A1';

type Json = ReturnType<typeof JSON.parse>;

export class Reply {
  constructor(
    readonly status: number,
    readonly headers: Record<string, unknown>,
    readonly text: string,
  ) {}

  get json(): Json {
    return JSON.parse(this.text);
  }

  get error(): Record<string, string> {
    return this.json['ietf-restconf:errors'].error[0];
  }

  get output(): Json {
    return Object.values(this.ok().json)[0];
  }

  ok(): Reply {
    if (this.status >= 300) throw new Error(`HTTP ${this.status}: ${this.text}`);
    return this;
  }
}

/** A RESTCONF client like an application's. The methods that take an entry throw unless the write is accepted. */
export class Client {
  /** Headers that are sent with every request. */
  readonly headers: Record<string, string> = {};
  private readonly agent = new Agent({ keepAlive: true });

  constructor(readonly base: string) {}

  send(method: string, path: string, body?: unknown, headers: Record<string, string> = {}): Promise<Reply> {
    const isRaw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    const type =
      body === undefined
        ? {}
        : {
            'content-type': String(isRaw && body)
              .trimStart()
              .startsWith('<')
              ? 'application/xml'
              : 'application/json',
          };
    return new Promise((resolve, reject) => {
      const outgoing = request(
        this.base,
        { method, path, agent: this.agent, headers: { ...type, ...this.headers, ...headers } },
        (incoming) => {
          const chunks: Buffer[] = [];
          incoming.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
          incoming.on('end', () =>
            resolve(new Reply(incoming.statusCode ?? 0, incoming.headers, Buffer.concat(chunks).toString())),
          );
        },
      );
      outgoing.on('error', reject).end(isRaw ? body : JSON.stringify(body));
    });
  }

  get(path: string, headers?: Record<string, string>): Promise<Reply> {
    return this.send('GET', path, undefined, headers);
  }

  async put(path: string, body: unknown): Promise<Reply> {
    return (await this.send('PUT', path, body)).ok();
  }

  async delete(path: string): Promise<Reply> {
    return (await this.send('DELETE', path)).ok();
  }

  /** Sends a flow, group or meter to its own URL. */
  write(entry: Json, query = '', node: number | bigint = 1): Promise<Reply> {
    const kind = ['group', 'meter'].find((each) => `${each}-id` in entry);
    if (kind) return this.send('PUT', `${nodeUrl(node)}/${kind}=${entry[`${kind}-id`]}${query}`, { [kind]: [entry] });
    return this.send('PUT', `${tableUrl(entry.table_id, node)}/flow=${encodeURIComponent(entry.id)}${query}`, {
      flow: [entry],
    });
  }

  async store(...entries: Json[]): Promise<void> {
    for (const entry of entries) (await this.write(entry)).ok();
  }

  /** Stores entries one by one, and waits for the switch to confirm or stage each. */
  async install(...entries: Json[]): Promise<void> {
    for (const entry of entries) (await this.write(entry, WAIT)).ok();
  }

  /** Replaces a node's whole config. */
  putNode(entries: Json[], query = '', node: number | bigint = 1): Promise<Reply> {
    const flows = entries.filter((entry) => 'id' in entry);
    const table = [...new Set(flows.map((flow) => flow.table_id ?? 0))].map((id) => ({
      id,
      flow: flows.filter((flow) => (flow.table_id ?? 0) === id),
    }));
    const [group, meter] = ['group-id', 'meter-id'].map((key) => entries.filter((entry) => key in entry));
    return this.send('PUT', nodeUrl(node) + query, { node: [{ id: `openflow:${node}`, table, group, meter }] });
  }

  rpc(name: string, input: unknown = { 'node-id': 1 }): Promise<Reply> {
    return this.send('POST', `/rests/operations/${name}`, { input });
  }

  commit(node = 1): Promise<Reply> {
    return this.rpc('arbitrator-reconcile:commit-active-bundle', { 'node-id': node });
  }

  /** Calls an RPC that is routed to a switch. */
  call(name: string, input: object = {}, node = 1): Promise<Reply> {
    return this.rpc(name, { node: nodeRef(node), ...input });
  }

  /** Reads a URL of the operational inventory. */
  async state(url: string): Promise<Json> {
    return (await this.get(`${url}?content=nonconfig`)).output;
  }

  /** Resolves once subscribed. The array fills with the text of each event. */
  subscribe(path: string): Promise<string[]> {
    return new Promise((resolve, reject) => {
      const events: string[] = [];
      request(
        this.base,
        {
          path: `/rests/streams/${path}`,
          agent: this.agent,
          headers: { ...this.headers, accept: 'text/event-stream' },
        },
        (incoming) => {
          let pending = '';
          incoming
            .setEncoding('utf8')
            .on('error', () => undefined)
            .on('data', (chunk: string) => {
              const blocks = (pending + chunk).split('\n\n');
              pending = blocks.pop() ?? '';
              events.push(
                ...blocks.filter((block) => block.startsWith('data: ')).map((block) => block.replace(/^data: /gm, '')),
              );
            });
          if (incoming.statusCode === 200) resolve(events);
          else reject(new Error(`HTTP ${incoming.statusCode}`));
        },
      )
        .on('error', reject)
        .end();
    });
  }

  async setUpgrade(upgradeInProgress: boolean): Promise<void> {
    await this.put(UPGRADE, { 'upgrade-config': { upgradeInProgress } });
  }

  async status(node: number | bigint = 1): Promise<Json> {
    return (await this.get(`/rests/data/flowkeeper:status/node=openflow:${node}`)).ok().json['flowkeeper:node'][0];
  }

  /** Returns the state and reason of every entry that is not installed, keyed as `flow=a` or `group=1`. */
  async entryStatuses(node = 1): Promise<Record<string, string>> {
    const { entry = [] } = await this.status(node);
    return Object.fromEntries(
      entry.map(({ path, state, reason }: Json) => [
        path.split('/').at(-1).replace('flow-node-inventory:', ''),
        `${state}: ${reason}`,
      ]),
    );
  }

  /** Waits until the switch is in a phase and has nothing pending, and returns its status. */
  settled(phase = 'live', node: number | bigint = 1, peer?: string): Promise<Json> {
    return eventuallyPasses(async () => {
      const status = await this.status(node);
      const isBusy = (phase === 'live' || phase === 'staging') && status.counts.pending > 0;
      if (status.phase !== phase || isBusy || (peer && status.peer !== peer))
        throw new Error(`not settled as ${phase}: ${JSON.stringify(status).slice(0, 2000)}`);
      return status;
    });
  }

  close(): void {
    this.agent.destroy();
  }
}
