import { expect } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { troubleOf } from '../../src/model/summaries.js';
import { simulatedPort } from '../../src/testing/simulated-agent.js';
import { DataError } from '../../src/yang/errors.js';
import { NODES, tableUrl, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, type LabSettings, PATIENT, polling } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { INVALID, Reference, type SwitchModel, textOf } from './reference.js';

const PATIENCE_MS = Number(process.env.MODEL_PATIENCE_MS ?? 20_000);
const MINUTE = 60_000;
/** Nothing but the deadline may happen when the clock moves, so that no audit hides a fault. */
const QUIET: LabSettings = {
  ...PATIENT,
  ...polling('100h'),
  'audit.interval': '100h',
  'arbitrator.keepalive': '100h',
  'arbitrator.timeout': '100h',
};

const idOf = (on: SwitchModel) => `openflow:${on.number}`;

/**
 * A controller with two simulated switches, beside the reference model. Each operation is a method that does the same to
 * both, or returns false if it cannot be done in the present state.
 */
export class Network {
  readonly model = new Reference();
  /** The situations that the history has reached. */
  readonly seen = new Set<string>();
  private readonly sims;
  private isLenient = true;
  private everHeld: string[][] = [[], []];

  private constructor(
    private readonly lab: Lab,
    private readonly clock: ManualClock,
    private readonly plugin: { refuses: boolean },
  ) {
    this.sims = this.model.switches.map((on, index) => {
      const sim = lab.simulate(BigInt(on.number));
      sim.now = () => clock.now();
      sim.onApplied = () => this.everHeld[index].push(...sim.tables.lines());
      return sim;
    });
  }

  static async start(settings: LabSettings): Promise<Network> {
    const clock = new ManualClock();
    const plugin = {
      name: 'objector',
      refuses: false,
      start: ({ config }) =>
        void config.addValidator('opendaylight-inventory:nodes', () => {
          if (plugin.refuses) throw new DataError('access-denied', 'not now');
        }),
    };
    const lab = await Lab.start({ ...QUIET, validation: 'lenient', ...settings }, { clock, plugins: [plugin] });
    const network = new Network(lab, clock, plugin);
    for (const on of network.model.switches) {
      await network.dial(on);
      (await network.send(on, 'fixed', '2', WAIT)).ok();
    }
    return network;
  }

  async stop() {
    for (const sim of this.sims) sim.disconnect();
    await this.lab.stop();
  }

  /** Carries out one step, and checks the switches, config and status. Resolves to whether the step applied. */
  async take(step): Promise<boolean> {
    const { model } = this;
    const possible = () =>
      model.switches.map((on) =>
        [on.tables, ...on.openings.map(({ config }) => config)].flatMap((each) => on.linesOf(each)),
      );
    const before = possible();
    this.everHeld = [[], []];
    if ((await this[step.does]({ ...step, on: model.switches[step.on] })) === false) return false;
    model.settle();
    await eventuallyPasses(() => this.check(), PATIENCE_MS);
    const after = possible();
    const strays = this.everHeld.map((lines, index) =>
      lines.filter((line) => !before[index].includes(line) && !after[index].includes(line)),
    );
    expect(strays, 'flows that a switch held for a moment').toEqual([[], []]);
    return true;
  }

  async write({ on, id, port, needsConfirmation }) {
    if (on.config.get(id) === port || (port === INVALID && !this.isLenient)) return false;
    (await this.send(on, id, port, needsConfirmation ? '?confirm-within=1m' : '')).ok();
    this.model.write(on, id, port, needsConfirmation);
  }

  async begin({ on }) {
    const { model } = this;
    const chosen = on ? [on] : model.switches;
    // A rollback drops writes that a switch never received, and the model does not cover that case.
    const isBehind = (each) => !each.isStaging && String([...each.tables].sort()) !== String([...each.config].sort());
    if (on?.isAway || chosen.some(isBehind)) return false;
    if (chosen.some(({ mark }) => mark === 'done')) this.seen.add('begin again');
    if (chosen.some((each) => model.pending?.committed.has(each))) this.seen.add('begin on an unconfirmed commit');
    if (on) {
      await this.rpc('flowkeeper:open-bundle', { 'node-id': on.number });
      return model.beginOn(on);
    }
    await this.rpc('flowkeeper:begin-upgrade');
    model.setFlag(true);
  }

  async end() {
    if (!this.model.flag) return false;
    await this.lab.client.setUpgrade(false);
    this.model.setFlag(false);
  }

  async commit({ on, needsConfirmation }) {
    const chosen = (on ? [on] : this.model.switches).filter((each) => this.model.phaseOf(each) === 'staging');
    if (chosen.length === 0) return false;
    const input = { nodes: chosen.map(idOf), 'confirm-within': needsConfirmation ? '1m' : undefined };
    const { result, node } = await this.rpc('flowkeeper:commit-all', input);
    expect(result, JSON.stringify(node)).toBe(!chosen.some(({ hasBlockedEntry }) => hasBlockedEntry));
    for (const each of result ? chosen : []) this.model.commit(each, needsConfirmation);
  }

  async confirm() {
    if (!this.model.pending) return false;
    if (this.model.switches.some(({ openings }) => openings.length > 1)) this.seen.add('confirm under a later window');
    expect((await this.rpc('flowkeeper:confirm-commit')).result).toBe(true);
    this.model.confirm();
  }

  async deadline({ by }) {
    const { model } = this;
    if (!model.pending) return false;
    const staging = model.switches.filter(({ isStaging }) => isStaging).map((on) => [on, on.tables]);
    if (by === 'cancel') expect((await this.rpc('flowkeeper:cancel-commit')).result).toBe(true);
    else this.clock.advance(MINUTE);
    model.deadline();
    if (staging.some(([on, tables]) => on.isStaging && on.tables !== tables)) this.seen.add('revert inside a window');
  }

  async rollBack({ on }) {
    const { model } = this;
    const chosen = on ? [on].filter(({ openings }) => openings.length > 0) : model.inLastUpgrade();
    const {
      result,
      node = [],
      ...rest
    } = await this.rpc('flowkeeper:rollback', { nodes: on && [idOf(on)], report: true });
    expect([result, node.filter(({ outcome }) => outcome !== 'failed')]).toMatchObject([
      chosen.length > 0,
      chosen.map((each) => ({ id: idOf(each), outcome: each.isAway ? 'pending' : 'rolled-back' })),
    ]);
    const restoresInvalid = chosen.some(({ config, openings }) => !config.has('b') && openings[0].config.has('b'));
    if (restoresInvalid && !this.isLenient) this.seen.add('lenient config restored');
    const dropped = chosen.map((each) => model.rollBack(each));
    // A revert of two switches is one revision.
    expect(rest['dropped-writes'] ?? 0).toBeGreaterThanOrEqual(Math.max(0, ...dropped));
    expect(rest['dropped-writes'] ?? 0).toBeLessThanOrEqual(dropped.reduce((sum, each) => sum + each, 0));
    if (chosen.some(({ isAway }) => isAway)) this.seen.add('rollback of a switch that is away');
    if (!on && chosen.length > 0 && model.flag) model.setFlag(false);
  }

  /** A plugin refuses the rollback's config, and nothing else may then take the switch out of its rollback. */
  async stuckRollback({ on, thenReconnects }) {
    const { client } = this.lab;
    if (on.isAway || !on.openings[0] || String([...on.openings[0].config].sort()) === String([...on.config].sort()))
      return false;
    this.plugin.refuses = true;
    expect((await this.rpc('flowkeeper:rollback', { nodes: [idOf(on)] })).result).toBe(false);
    if (thenReconnects) await this.dial(on);
    for (const [name, input] of [
      ['frm-reconciliation:reconcile-node', { nodeId: on.number }],
      ['flowkeeper:open-bundle', { 'node-id': on.number }],
    ])
      expect((await client.rpc(name, input)).status, name).toBe(409);
    expect((await client.status(on.number)).alarm).toContain('rollback is not finished');
    this.plugin.refuses = false;
    expect((await this.send(on, 'a', '3')).error['error-app-tag']).toBe('rolling-back');
    this.seen.add('stuck rollback');
    await this.rollBack({ on });
  }

  async undo() {
    if (!this.model.hasRevisions) return false;
    const reply = await this.lab.client.rpc('flowkeeper:undo', {});
    expect(reply.status, reply.text).toBe(this.model.undo() ? 200 : 409);
    if (reply.text.includes('several switches')) this.seen.add('undo of half a rollback');
  }

  async discard({ on }) {
    if (this.model.phaseOf(on) !== 'staging') return false;
    expect((await this.rpc('flowkeeper:discard-bundle', { 'node-id': on.number })).result).toBe(true);
    on.mark = 'held';
  }

  async reconcile({ on }) {
    if (on.isAway) return false;
    const isRefused = this.model.phaseOf(on) === 'staging';
    const reply = await this.lab.client.rpc('frm-reconciliation:reconcile-node', { nodeId: on.number });
    expect(reply.status, reply.text).toBe(isRefused ? 409 : 200);
    if (!isRefused) this.model.release(on);
  }

  /** The flag is set and cleared, with a write in between, while the first switch has not answered a barrier. */
  async flagWhileBusy() {
    const { model, lab } = this;
    const [on, other] = model.switches;
    if (model.flag || model.switches.some((each) => model.phaseOf(each) !== 'live')) return false;
    const [sim, reached, delayed] = [this.sims[0], deferred(), []];
    sim.intercept = (envelope) => {
      if (delayed.length === 0 && envelope.message.type !== 'barrier_request') return false;
      reached.resolve();
      return delayed.push(envelope) > 0;
    };
    const flip = (id) => this.write({ on, id, port: on.config.get(id) === '2' ? '3' : '2', needsConfirmation: false });
    await flip('a');
    await reached.promise;
    model.settle();
    await lab.client.setUpgrade(true);
    model.setFlag(true);
    await this.rpc('arbitrator-reconcile:get-active-bundle', { 'node-id': other.number });
    model.settle();
    await flip('fixed');
    await this.end();
    sim.intercept = undefined;
    for (const envelope of delayed) sim.handle(envelope);
    this.seen.add('flag while busy');
  }

  /** The two named ports swap their numbers, or one of them goes or comes back. */
  async changePorts({ on, how }) {
    const sim = this.sims[on.number - 1];
    const [before, right] = [this.portsOf(on), on.ports.get('right')];
    if (how === 'swap') on.ports = new Map([...on.ports].map(([name, number]) => [name, 9 - number]));
    else if (!on.ports.delete('left')) on.ports.set('left', 9 - right);
    sim.ports = this.portsOf(on);
    const missingFrom = (ports) => (port) => !ports.some((each) => each.port === port.port && each.name === port.name);
    for (const description of before.filter(missingFrom(sim.ports)))
      sim.send({ type: 'port_status', reason: 'delete', description });
    for (const description of sim.ports.filter(missingFrom(before)))
      sim.send({ type: 'port_status', reason: 'add', description });
    if (on.isStaging && [...on.tables.values()].includes('left')) this.seen.add('port change inside a window');
  }

  async leave({ on }) {
    if (on.isAway) return false;
    this.sims[on.number - 1].disconnect();
    on.isAway = true;
  }

  async reconnect({ on, hasRebooted }) {
    const { model } = this;
    // A switch that was away when its window opened, and comes back empty, is left empty with an alarm.
    const isOnRecord = model.modeOf(on) === 'live' || (on.isStaging && on.openings.at(-1).hasSnapshot);
    if (hasRebooted && !isOnRecord) return false;
    this.sims[on.number - 1].disconnect();
    if (hasRebooted) this.sims[on.number - 1].wipe();
    if (hasRebooted && on.openings.length > 1 && on.isStaging) this.seen.add('reboot in a reopened window');
    await this.dial(on);
    model.connect(on);
  }

  async restart({ isLenient }) {
    await this.lab.stop();
    await eventually(() => this.sims.every(({ isConnected }) => !isConnected));
    this.isLenient = isLenient;
    await this.lab.restart({ validation: isLenient ? 'lenient' : 'strict' });
    for (const on of this.model.switches.filter(({ isAway }) => !isAway)) {
      await this.dial(on);
      this.model.connect(on);
    }
  }

  private portsOf(on: SwitchModel) {
    return [
      simulatedPort(2),
      simulatedPort(3),
      ...Array.from(on.ports, ([name, number]) => ({ ...simulatedPort(number), name })),
    ];
  }

  private async dial(on: SwitchModel) {
    const sim = this.sims[on.number - 1];
    sim.ports = this.portsOf(on);
    const { socket } = await sim.connect(this.lab.openflow);
    await eventually(async () => {
      const { peer, phase } = await this.lab.client.status(on.number);
      return peer === `${socket.localAddress}:${socket.localPort}` && phase !== 'reconciling';
    }, PATIENCE_MS);
  }

  private send(on: SwitchModel, id: string, port: string | undefined, query = '') {
    const { client } = this.lab;
    if (port === undefined) return client.send('DELETE', `${tableUrl(0, on.number)}/flow=${id}${query}`);
    return client.write({ id, ...text(textOf(id, port)) }, query, on.number);
  }

  private async rpc(name: string, input = {}) {
    return (await this.lab.client.rpc(name, input)).output;
  }

  private async check() {
    const { model, lab } = this;
    // This RPC is answered only after the writer has finished its queued work.
    for (const on of model.switches.filter(({ isAway }) => !isAway))
      (await lab.client.rpc('arbitrator-reconcile:get-active-bundle', { 'node-id': on.number })).ok();
    const { node, unconfirmed, 'upgrade-in-progress': flag } = await this.rpc('flowkeeper:get-overview');
    const stored = (await lab.client.get(`${NODES}?content=config`)).output.node;
    const actual = model.switches.map((on, index) => ({
      tables: on.isAway ? 'away' : this.sims[index].tables.lines(),
      config: stored[index]['flow-node-inventory:table'][0].flow.map((flow) => flow['flowkeeper:text']).sort(),
      phase: node[index].phase,
      needsAttention: troubleOf(node[index]) !== undefined,
      pending: ['live', 'staging'].includes(node[index].phase) ? node[index].counts.pending : 0,
    }));
    const expected = model.switches.map((on) => ({
      tables: on.isAway ? 'away' : on.linesOf(on.tables),
      config: Array.from(on.config, ([id, port]) => textOf(id, port)).sort(),
      phase: model.phaseOf(on),
      needsAttention: model.needsAttention(on),
      pending: 0,
    }));
    expect(
      { switches: actual, flag, isPending: unconfirmed !== undefined },
      JSON.stringify(node.map(troubleOf)),
    ).toEqual({
      switches: expected,
      flag: model.flag,
      isPending: model.pending !== undefined,
    });
  }
}
