import { portsOf, statusInputOf } from '../forwarding/manager/manager.js';
import type { ManagedNode } from '../forwarding/manager/nodes.js';
import { InstalledRules } from '../forwarding/state/installed.js';
import type { Observer } from '../inventory/statistics/observer.js';
import type { ModelData } from '../model/data.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { runBounded } from '../yang/heap.js';
import { pipelineOf } from './pipeline.js';
import { knownNode } from './rule-finder.js';

interface KeptPipeline {
  readonly stamp: readonly unknown[];
  readonly answer: Promise<ModelData>;
}

/** RPC `flowkeeper:get-pipeline`. The answer is cached until one of its inputs changes. */
export class PipelineReader {
  private readonly kept: WeakMap<ManagedNode, KeptPipeline> = new WeakMap();
  private readonly jobsEnded: WeakMap<ManagedNode, number> = new WeakMap();

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly observer: Observer,
  ) {
    const { manager } = rpcs;
    manager.on('progress', (nodeId) => {
      // Use `peek`: a job ends as soon as a switch connects, and `get` would load all of its config in that turn.
      const node = manager.nodes.peek(nodeId);
      if (node) this.jobsEnded.set(node, (this.jobsEnded.get(node) ?? 0) + 1);
    });
    rpcs.atOwner('flowkeeper:get-pipeline', (nodeId) => this.answer(knownNode(manager, nodeId)));
  }

  private stampOf(node: ManagedNode): unknown[] {
    const { id, writer, ports, lastDisconnect } = node;
    const [reading] = this.observer.switches.get(id)?.flows.values() ?? [];
    return [
      writer ? writer.progress.version : this.rpcs.manager.version,
      // In a window most jobs are previews, which change nothing.
      writer?.window ? `window ${writer.window.bundleId}` : this.jobsEnded.get(node),
      ports,
      lastDisconnect,
      reading?.readAt,
    ];
  }

  private answer(node: ManagedNode): Promise<ModelData> {
    const stamp = this.stampOf(node);
    const kept = this.kept.get(node);
    if (kept?.stamp.every((part, index) => part === stamp[index])) return kept.answer;
    const answer = this.read(node);
    this.kept.set(node, { stamp, answer });
    answer.catch(() => this.kept.delete(node));
    return answer;
  }

  /** Reads the old tables from the switch, because they may come from another controller. */
  private async heldBehindWindow({ writer, desired }: ManagedNode): Promise<InstalledRules | undefined> {
    if (!writer?.window) return undefined;
    const { framework, manager } = this.rpcs;
    const dump = await framework.withConcurrencyLimit(() => writer.run(async (job) => job.window && job.readDump()));
    return dump && InstalledRules.classify(dump, desired, manager.settings, 'upgrade');
  }

  private async read(node: ManagedNode): Promise<ModelData> {
    const replaced = await this.heldBehindWindow(node);
    return runBounded(
      pipelineOf({
        statusInput: statusInputOf(node),
        ports: portsOf(node),
        foreign: node.writer?.foreignRules().map(({ rule }) => rule) ?? [],
        replaced,
        counters: this.observer.switches.get(node.id)?.flows ?? new Map(),
      }),
    );
  }
}
