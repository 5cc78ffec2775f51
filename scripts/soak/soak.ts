// The soak's writes and traffic, and the checks of both.
import { deepStrictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { nodeUrl } from '../../test/support/client.js';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { ConfigModel, entryOf, type Item, nameOf, urlOf } from '../../test/support/history.js';
import { Traffic } from '../../test/support/traffic.js';
import type { Deployment } from './deployment.js';
import { HOSTS, STEADY, STEADY_LINES, STEADY_OWNER } from './pipeline.js';

export interface Write {
  readonly item: Item;
  readonly isDelete: boolean;
}

export class Soak<D extends Deployment = Deployment> {
  readonly totals: { acknowledged: number; sent: number; lost: number } = { acknowledged: 0, sent: 0, lost: 0 };
  readonly config: ConfigModel = new ConfigModel();
  /** The random writes of the present round. */
  writes: readonly Write[] = [];
  private traffic: Traffic | undefined;

  constructor(readonly deployment: D) {}

  get entries(): object[] {
    return [...STEADY, ...[...this.config.items.values()].map(entryOf)];
  }

  /** Replaces all entries of the steady rules' owner, and must leave every other entry alone. */
  async writeSteady(...extra: object[]): Promise<void> {
    (await this.deployment.client.putNode([...STEADY, ...extra], `?owner=${STEADY_OWNER}`)).ok();
  }

  /** The flow with this id as config has it, and a version of it with another output. */
  changeOfFlow(id: string, host: number): { before: Item | undefined; after: Item } {
    const before = this.config.items.get(`flow=${id}`);
    const port = before?.kind === 'flow' && isDeepStrictEqual(before.target, { port: 2 }) ? 3 : 2;
    return { before, after: { kind: 'flow', id, host, priority: 10, target: { port }, meter: undefined } };
  }

  async startTraffic(): Promise<void> {
    this.traffic = await Traffic.start(this.deployment.bridge, HOSTS);
  }

  async stopTraffic(): Promise<void> {
    const { sent = 0, lost = 0 } = (await this.traffic?.stop()) ?? {};
    this.totals.sent += sent;
    this.totals.lost += lost;
    deepStrictEqual(lost, 0, `${lost} packets have been lost since the traffic began`);
  }

  /**
   * Wipes the switch and keeps it disconnected. Packets lost meanwhile do not count, since the fault is the switch's
   * own.
   */
  async wipeSwitch(): Promise<void> {
    await this.stopTraffic();
    this.deployment.block();
    for (const command of ['del-flows', 'del-groups', 'del-meters']) await this.deployment.bridge.ofctl(command);
  }

  /** The fault strikes while the middle write is on its way. */
  async writeAround(fault: () => Promise<unknown>): Promise<void> {
    const { writes } = this;
    for (const [index, write] of writes.entries()) {
      const sending = this.write(write);
      if (index === writes.length >> 1) await sleep(writes.length % 4).then(fault);
      if ((await sending) === 'unanswered') await this.findOut(write);
    }
  }

  async write(write: Write, query: string = ''): Promise<'acknowledged' | 'unanswered'> {
    const { client } = this.deployment;
    const { item, isDelete } = write;
    const sending = isDelete ? client.send('DELETE', urlOf(item) + query) : client.write(entryOf(item), query);
    const reply = await sending.catch(() => undefined);
    if (!reply || reply.status === 503) return 'unanswered';
    if (!isDelete || reply.status !== 404) reply.ok();
    this.apply(write);
    this.totals.acknowledged++;
    return 'acknowledged';
  }

  /** Deletes the entries that would fail a commit. */
  async mend(): Promise<void> {
    for (let [item] = this.config.blockers(); item; [item] = this.config.blockers())
      await this.write({ item, isDelete: true });
  }

  async check(): Promise<void> {
    const { client, bridge } = this.deployment;
    const [node] = (await client.get(`${nodeUrl()}?content=config`)).output;
    const flows = node['flow-node-inventory:table'].flatMap(({ flow = [] }) => flow);
    deepStrictEqual(
      new Set([...flows, ...node['flow-node-inventory:group'], ...node['flow-node-inventory:meter']]),
      new Set(this.entries),
      'config differs from the acknowledged writes',
    );
    const { entry: owned = [] } = (await client.get('/rests/data/flowkeeper:creators')).output;
    deepStrictEqual(
      owned.map(({ creator }: { creator: string[] }) => creator),
      STEADY.map(() => [`owner=${STEADY_OWNER}`]),
      'the steady rules, and only they, must have their owner',
    );
    await client.settled();
    await eventuallyPasses(async () => {
      const lines = await bridge.tables();
      const missing = STEADY_LINES.filter((each) => !lines.includes(each));
      const others = lines.filter((each) => !STEADY_LINES.includes(each));
      deepStrictEqual([...missing, ...this.config.faults(others, await client.entryStatuses())], []);
    });
  }

  close(): void {
    this.traffic?.close();
  }

  private apply({ item, isDelete }: Write): void {
    if (isDelete) this.config.items.delete(nameOf(item));
    else this.config.write(item);
  }

  /** A write without an answer may or may not have been stored. Everything else must be as acknowledged. */
  private async findOut(write: Write): Promise<void> {
    const stored = await this.deployment.client.get(`${urlOf(write.item)}?content=config`);
    const found = stored.status === 404 ? undefined : stored.output[0];
    if (isDeepStrictEqual(found, write.isDelete ? undefined : entryOf(write.item))) this.apply(write);
  }
}
