import { runPaced } from '../common/work.js';
import { adoptionOf } from '../forwarding/adoption.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { readSwitch } from '../forwarding/read-switch.js';
import type { RuleKind } from '../forwarding/rule.js';
import { formatRule } from '../forwarding/rule.js';
import type { SwitchWriter } from '../forwarding/writer.js';
import { implementAtOwner } from '../reconciliation/switch-rpcs.js';
import type { DataObject } from '../yang/data.js';
import { sequenceOf } from '../yang/data.js';
import type { Calls } from './calls.js';
import { answering } from './calls.js';

async function adopt(
  { broker, history }: ForwardingManager,
  writer: SwitchWriter,
  input: DataObject,
  by: string,
): Promise<DataObject> {
  const { session, intent, policy, clock } = writer.context;
  const { nodeId } = session;
  const dump = await readSwitch(session.channel, clock, (key) => intent.wanted(key));
  const { taken, left } = await runPaced(adoptionOf(broker.schema, nodeId, dump.rules, intent, policy));
  const result = input.partial === true || !left.some(({ atRisk }) => atRisk);
  if (result && input['dry-run'] !== true && taken.length > 0) {
    await broker.config.update((draft) => draft.apply(taken.map(({ edit }) => edit)));
    // The writer's next job would otherwise send what it has not seen on the switch yet.
    for (const { rule } of taken) writer.direct?.holdings.record(rule.key, rule, dump.born.get(rule.key));
    history.note(nodeId, 'adopted', `${taken.length} rules were taken into config`, { by });
  }
  const count = (kind: RuleKind): number => taken.filter(({ rule }) => rule.kind === kind).length;
  return {
    result,
    flows: count('flow'),
    groups: count('group'),
    meters: count('meter'),
    left: sequenceOf(left.map(({ rule, reason, atRisk }) => ({ rule: formatRule(rule), reason, 'at-risk': atRisk }))),
  };
}

/** RPC `flowkeeper:adopt`. It is one job of the writer, so nothing is sent between the read and the commit. */
export function serveAdoption(calls: Calls): void {
  const { manager, cluster } = calls;
  implementAtOwner(manager.broker, cluster, 'flowkeeper:adopt', 'node-id', (nodeId, input, by) =>
    answering(async () => {
      const writer = await calls.writerOf(nodeId);
      return writer.run(() => adopt(manager, writer, input, by));
    }),
  );
}
