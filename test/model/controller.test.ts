import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { NODES, nodeUrl, WAIT } from '../support/client.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { anyItem, ConfigModel, entryOf, type Item, isBad, lineOf, nameOf, urlOf } from '../support/history.js';
import { Lab, type LabSettings } from '../support/lab.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 60);
const SEED = Number(process.env.MODEL_SEED ?? 1);
const PATIENCE_MS = 10_000;

const step = (weight: number, fields: Record<string, fc.Arbitrary<unknown>>) => ({
  weight,
  arbitrary: fc.record(fields),
});
const does = (name: string) => ({ does: fc.constant(name) });

const anyStep = fc.oneof(
  step(12, { ...does('write'), item: anyItem, wait: fc.boolean() }),
  step(4, { ...does('remove'), item: anyItem }),
  step(2, { ...does('replaceNode'), items: fc.uniqueArray(anyItem, { selector: nameOf }) }),
  step(2, { ...does('disconnect'), afterMessages: fc.nat(8) }),
  step(3, does('connect')),
  step(2, { ...does('wipe'), silently: fc.boolean() }),
  step(2, { ...does('expireBundle'), afterMessages: fc.nat(6) }),
  step(1, { ...does('refuseHost'), host: fc.nat(4) }),
  step(1, does('restart')),
  step(3, { ...does('beginUpgrade'), how: fc.constantFrom('new controller', 'flag', 'open-bundle') }),
  step(5, {
    ...does('commit'),
    mend: fc.boolean(),
    fault: fc.constantFrom('none', 'none', 'cut before', 'cut after', 'expiry', 'write'),
    item: anyItem,
  }),
  step(3, { ...does('rollBack'), fault: fc.constantFrom('none', 'cut', 'restart'), afterMessages: fc.nat(14) }),
  step(2, { ...does('writeAndRevert'), item: anyItem, by: fc.constantFrom('undo', 'cancel', 'deadline', 'restart') }),
  step(3, does('rest')),
);

const anySettings = fc.record({
  'arbitrator.strategy': fc.constantFrom('replace', 'diff'),
  'reconciliation.strategy': fc.constantFrom('diff', 'replace'),
  'exempt.tables': fc.constantFrom('', '9'),
});

const withoutMeters = (lines: string[]) => lines.filter((line) => !line.startsWith('meter'));

/** Carries out one history. No step waits for the one before to reach the switch, so they truly interleave. */
class Run {
  private readonly config = new ConfigModel();
  private readonly violations: string[] = [];
  private refusedHost = 0;
  /** Inside a window: the only flows and groups that the switch may ever show. */
  private allowed?: string[][];
  private mayHaveDrifted = false;
  /** Until the store has held config for the switch, the controller must leave the switch unchanged. */
  private isManaged = false;
  /** What the switch held when its last window opened. It is exact once that is stored, unless refusals have changed. */
  private wayBack?: { lines: string[]; items: Item[]; isStored: boolean; isExact: boolean };
  readonly seen = new Set<string>();

  constructor(
    private readonly lab: Lab,
    private readonly sim: SimulatedAgent,
  ) {
    sim.refuse = (mod) =>
      mod.type === 'flow_mod' && mod.command === 'add' && mod.match[1]?.value === BigInt(0x0a000000 + this.refusedHost)
        ? 'OFPFMFC_EPERM'
        : undefined;
    sim.onApplied = () => {
      const pipeline = withoutMeters(this.lines());
      if (this.allowed?.every((each) => ![each, this.sendable(each)].map(String).includes(String(pipeline))))
        this.violations.push(`inside a window the switch came to hold ${pipeline}`);
    };
  }

  private readonly isRefused = (item: Item) => isBad(item) || (item.kind === 'flow' && item.host === this.refusedHost);
  private lines = () => this.sim.tables.lines().sort();
  private sendable = (lines: string[]) => lines.filter((line) => !line.includes(`nw_dst=10.0.0.${this.refusedHost} `));

  /** A switch that is empty may get its old tables back at any connect. */
  private freeze() {
    this.allowed = [withoutMeters(this.lines()), withoutMeters(this.wayBack?.lines ?? [])];
  }

  private after(messages: number, action: () => void) {
    let left = messages;
    this.sim.intercept = () => {
      if (left-- === 0) action();
      return !this.sim.isConnected;
    };
  }

  async write({ item, wait }) {
    const reply = await this.lab.client.write(entryOf(item), wait ? `${WAIT}&timeout=30ms` : '');
    expect(reply.status < 300 || reply.error['error-message'].startsWith('the write is stored'), reply.text).toBe(true);
    this.config.write(item);
    this.isManaged = true;
    if (wait && reply.status < 300 && !this.allowed && !this.mayHaveDrifted)
      expect(this.lines()).toContain(lineOf(item));
  }

  async remove({ item }) {
    const { status } = await this.lab.client.send('DELETE', urlOf(item));
    expect(status).toBe(this.config.items.delete(nameOf(item)) ? 204 : 404);
  }

  async replaceNode({ items }) {
    (await this.lab.client.putNode(items.map(entryOf))).ok();
    this.config.items.clear();
    for (const item of items) this.config.write(item);
    this.isManaged ||= items.length > 0;
  }

  disconnect({ afterMessages }) {
    this.after(afterMessages, () => this.sim.disconnect());
  }

  async connect() {
    if (this.sim.isConnected) return;
    await this.sim.connect(this.lab.openflow);
  }

  async wipe({ silently }) {
    const { wayBack } = this;
    if (!silently) this.sim.disconnect();
    this.sim.wipe();
    this.mayHaveDrifted = true;
    if (!this.allowed) return;
    this.freeze();
    if (!wayBack.isStored) wayBack.isExact = false;
    if (silently || !wayBack.isExact) return;
    await this.online();
    expect(this.lines()).toEqual(wayBack.lines);
    this.seen.add('reboot inside a window');
  }

  expireBundle({ afterMessages }) {
    this.after(afterMessages, () => this.sim.expireBundles());
  }

  /** This reconnects, because the controller retries a refused rule only on a new connection. */
  refuseHost({ host }) {
    this.sim.disconnect();
    this.refusedHost = host;
    if (this.wayBack) this.wayBack.isExact = false;
  }

  async restart(_?: unknown, replace = false) {
    await this.lab.stop();
    await eventually(() => !this.sim.isConnected);
    await (replace ? this.lab.replace() : this.lab.restart());
  }

  async beginUpgrade({ how }) {
    const items = [...this.config.items.values()];
    if (how === 'new controller') {
      await this.restart(undefined, true);
      this.config.items.clear();
      this.isManaged = false;
    } else if (this.allowed) {
      return;
    } else {
      await this.rest();
      if (how === 'flag') await this.lab.client.setUpgrade(false).then(() => this.lab.client.setUpgrade(true));
      else (await this.lab.client.rpc('flowkeeper:open-bundle')).ok();
      (await this.lab.client.rpc('arbitrator-reconcile:get-active-bundle')).ok();
    }
    const lines = this.lines();
    const hasFlows = lines.some((line) => line.startsWith('priority'));
    this.wayBack = {
      lines,
      items,
      isStored: how !== 'new controller',
      isExact: hasFlows && String(this.sendable(lines)) === String(lines),
    };
    this.freeze();
  }

  async commit({ mend, fault, item }) {
    if (mend && this.allowed) {
      for (const blocker of this.config.blockers(this.isRefused)) await this.remove({ item: blocker });
      // An entry that was shadowed by a blocker may be a blocker itself.
      if (this.config.blockers(this.isRefused).length > 0) return this.commit({ mend, fault, item });
    }
    await this.online();
    const { sim, allowed } = this;
    if (!allowed) return expect((await this.lab.client.commit()).output.result).toBe(false);

    const old = withoutMeters(this.lines());
    const staged = this.config.lines();
    const isBlocked = this.config.blockers(this.isRefused).length > 0;
    const meters = this.lines().filter((line) => line.startsWith('meter'));
    if (!isBlocked) allowed.push(withoutMeters(staged));
    let sideEffect: Promise<unknown> | undefined;
    sim.intercept = (envelope) => {
      if (envelope.message.control !== 'commit_request' || fault === 'none') return false;
      sim.intercept = undefined;
      if (fault === 'expiry') sim.expireBundles();
      if (fault === 'cut after') Object.assign(sim, { send: () => undefined }).handle(envelope);
      if (fault.startsWith('cut')) {
        delete sim.send;
        sideEffect = sim.connect(this.lab.openflow);
      }
      if (fault === 'write') {
        sideEffect = this.write({ item, wait: false }).then(() => {
          sim.handle(envelope);
          // After the bundle's commit, the write is sent as a plain message.
          if (!isBlocked) this.checkCommitted(withoutMeters(staged), withoutMeters(this.lines()));
        });
      }
      return fault !== 'expiry';
    };
    const reply = await this.lab.client.commit();
    await sideEffect;
    sim.intercept = undefined;
    this.seen.add(`commit with ${fault}: ${reply.status}`);
    if (reply.status === 200) {
      expect([reply.output.result, isBlocked && fault !== 'cut before']).toEqual([true, false]);
      if (this.allowed) this.checkCommitted(withoutMeters(staged), withoutMeters(this.lines()));
      if (fault === 'none' || fault === 'expiry') expect(this.lines()).toEqual(staged);
    } else {
      expect(isBlocked || fault === 'cut before', reply.text).toBe(true);
      // An empty switch has been given its old tables again.
      if (fault !== 'cut before' || old.some((line) => line.startsWith('priority')))
        expect(this.lines()).toEqual([...old, ...meters].sort());
      this.freeze();
    }
  }

  /** The fault strikes at one of the rollback's messages. */
  async rollBack({ fault, afterMessages }) {
    const { lab, sim, wayBack } = this;
    if (!wayBack) return;
    await this.rest();
    const isExact = wayBack.isExact;
    const hadWindow = this.allowed !== undefined;
    this.allowed = isExact ? [withoutMeters(this.lines()), withoutMeters(wayBack.lines)] : undefined;
    let restarting: Promise<void> | undefined;
    if (fault !== 'none')
      this.after(afterMessages, () => {
        sim.disconnect();
        if (fault === 'restart') restarting = this.restart();
      });
    const ask = () => lab.client.rpc('flowkeeper:rollback', { nodes: ['openflow:1'] });
    const first = await ask().catch(() => undefined);
    sim.intercept = undefined;
    await restarting;
    await this.connect();
    // Unless the rollback was recorded, it must be requested again.
    const isDone = (reply) =>
      reply?.status === 200 && /rolled-back|pending|cannot be|everything was restored except/.test(reply.text);
    if (!isDone(first)) await eventually(async () => isDone(await ask()));
    // A switch that connected while its config was rolled back is disconnected, and a real switch then reconnects.
    if ((await lab.client.get('/rests/data/flowkeeper:status')).text.includes('rolled back as it connected'))
      sim.disconnect();
    await this.online('live');
    if (isExact) {
      expect(this.lines()).toEqual(wayBack.lines);
      sim.disconnect();
      await this.online('live');
      expect(this.lines()).toEqual(wayBack.lines);
      this.seen.add(`rollback ${hadWindow ? 'before' : 'after'} the commit`).add(`rollback with ${fault}`);
    }
    expect(this.violations).toEqual([]);
    this.allowed = this.wayBack = undefined;
    // Adopted entries have ids that the model does not know.
    await this.replaceNode({ items: [] });
    await this.replaceNode({ items: wayBack.items });
    await lab.client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  }

  async writeAndRevert({ item, by }) {
    const { client } = this.lab;
    const config = async () => (await client.get(`${NODES}?content=config`)).json;
    const [before, previous] = [await config(), this.config.items.get(nameOf(item))];
    const within = {
      undo: '',
      cancel: '&confirm-within=1h',
      deadline: '&confirm-within=1ms',
      restart: '&confirm-within=20ms',
    }[by];
    const { revision } = (await client.write(entryOf(item), `?report=true${within}`)).output;
    this.config.write(item);
    this.isManaged = true;
    if (by === 'undo' && revision) (await client.rpc('flowkeeper:undo', {})).ok();
    if (by === 'cancel') (await client.rpc('flowkeeper:cancel-commit', {})).ok();
    if (by === 'restart') await this.restart();
    await eventually(async () => !(await client.rpc('flowkeeper:get-overview', {})).output.unconfirmed);
    expect(await config()).toEqual(before);
    if (previous) this.config.write(previous);
    else this.config.items.delete(nameOf(item));
    this.seen.add(`reverted by ${by}`);
  }

  private checkCommitted(staged: string[], held: string[]) {
    expect(held).toEqual(staged);
    this.allowed = undefined;
    this.isManaged = true;
  }

  private async online(phase = this.allowed ? 'staging' : 'live') {
    this.sim.intercept = undefined;
    await this.connect();
    const { localAddress, localPort } = this.sim.socket;
    await this.lab.client.settled(phase, 1, `${localAddress}:${localPort}`);
    if (phase === 'staging') this.wayBack.isStored = true;
  }

  async rest() {
    await this.online();
    expect(this.violations).toEqual([]);
    const stored =
      (await this.lab.client.get(`${nodeUrl()}?content=config`)).text.match(
        /"(?:priority|group-type|meter-band-headers)"/g,
      ) ?? [];
    expect(stored).toHaveLength(this.config.items.size);
    if (this.allowed || !this.isManaged) return;
    await eventuallyPasses(async () => {
      const entryStatuses = await this.lab.client.entryStatuses();
      expect(
        this.config.faults(this.lines(), entryStatuses, this.isRefused),
        JSON.stringify([this.lines(), entryStatuses]),
      ).toEqual([]);
      for (const entryStatus of Object.values(entryStatuses)) this.seen.add(entryStatus.split(':')[0]);
    }, PATIENCE_MS);
  }
}

test('whatever happens, the switch is config less what status reports, and an upgrade is all or nothing', {
  timeout: RUNS * 5000,
}, async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(
    anySettings,
    fc.array(anyStep, { minLength: 10, maxLength: 60, size: 'max' }),
    async (settings: LabSettings, steps) => {
      const lab = await Lab.start({ ...settings, 'audit.interval': '10ms', 'arbitrator.keepalive': '10ms' });
      const sim = lab.simulate();
      const run = new Run(lab, sim);
      try {
        await run.connect();
        for (const each of steps) await run[each.does](each);
        await run.rest();
      } finally {
        sim.disconnect();
        await lab.stop();
      }
      for (const each of run.seen) seen.add(each);
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  // The histories must have reached the interesting cases.
  const outcomes = ['none: 200', 'none: 500', 'cut before: 500', 'cut after: 200', 'expiry: 200', 'write: 200'];
  const reversals = [
    ...['before the commit', 'after the commit', 'with cut', 'with restart'].map((when) => `rollback ${when}`),
    ...['undo', 'cancel', 'deadline', 'restart'].map((by) => `reverted by ${by}`),
    'reboot inside a window',
  ];
  expect([...seen]).toEqual(
    expect.arrayContaining([
      ...reversals,
      'waiting',
      'failed',
      'shadowed',
      ...outcomes.map((outcome) => `commit with ${outcome}`),
    ]),
  );
});
