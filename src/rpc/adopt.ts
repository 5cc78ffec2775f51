import { runPaced } from '../common/pausable.js';
import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { adoptionOf } from '../forwarding/plan/adoption.js';
import { decodeRule, formatRule, type Rule, type RuleKind } from '../forwarding/rules/rule.js';
import { LedgerEdits } from '../forwarding/state/ledger.js';
import { readDump } from '../forwarding/sync/context.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { GroupType, OPENFLOW_1_3, OPENFLOW_1_5 } from '../openflow/constants.js';
import type { Session } from '../switch/session.js';
import type { DataObject } from '../yang/data/data.js';
import { sequenceOf } from '../yang/data/data.js';
import type { RpcRegistrar } from './registrar.js';
import { answering } from './registrar.js';
import { implementAtOwner } from './switch-rpcs.js';

/** OpenFlow 1.3 shows a select group without its selection method, so config would put it back without one. */
function hiddenSelection({ channel, offered }: Session, rules: readonly Rule[]): string | undefined {
  if (channel.version !== OPENFLOW_1_3 || !offered.includes(OPENFLOW_1_5)) return undefined;
  const groups = rules.filter(({ kind }) => kind === 'group').map(decodeRule);
  const ids = groups.flatMap((group) =>
    group.type === 'group_mod' && group.groupType === GroupType.SELECT ? String(group.groupId) : [],
  );
  if (ids.length === 0) return undefined;
  return `the selection method of select groups (${listSome(ids)}) cannot be seen in OpenFlow 1.3, and is lost if they are sent again; the switch offers 1.5, so serve with --openflow-version 1.5 and adopt then`;
}

async function adopt(
  { broker, history }: ForwardingManager,
  writer: SwitchWriter,
  input: DataObject,
  by: string,
): Promise<DataObject> {
  const { session, desired, policy } = writer.context;
  const { nodeId } = session;
  const dump = await readDump(writer.context);
  const { taken, left } = await runPaced(
    adoptionOf(broker.schema, { nodeId, dump, desired, isOpenVswitch: session.isOpenVswitch }, policy),
  );
  const leftOut = left.filter(({ atRisk }) => atRisk);
  const result = input.partial === true || leftOut.length === 0;
  if (result && input['dry-run'] !== true && taken.length + leftOut.length > 0) {
    const ledger = new LedgerEdits(broker.schema, nodeId);
    const records = leftOut.map(({ rule, reason }) => ledger.leaveOut(rule.key, reason));
    await broker.config.update((draft) => draft.apply([...taken.map(({ edit }) => edit), ...records]));
    writer.direct?.installed.markLeftOut(leftOut.map(({ rule }) => rule));
    // The writer's next job would otherwise send what it has not seen on the switch yet.
    for (const { rule } of taken) writer.direct?.installed.record(rule.key, rule, dump.installedAt.get(rule.key));
    history.note(nodeId, 'adopted', `${taken.length} rules were taken into config`, { by });
  }
  const count = (kind: RuleKind): number => taken.filter(({ rule }) => rule.kind === kind).length;
  return {
    result,
    flows: count('flow'),
    groups: count('group'),
    meters: count('meter'),
    'tunnel-options': count('tunnel-option') || undefined,
    warning: hiddenSelection(
      session,
      taken.map(({ rule }) => rule),
    ),
    left: sequenceOf(left.map(({ rule, reason, atRisk }) => ({ rule: formatRule(rule), reason, 'at-risk': atRisk }))),
  };
}

/** RPC `flowkeeper:adopt`. It is one job of the writer, so nothing is sent between the read and the commit. */
export function serveAdoption(rpcs: RpcRegistrar): void {
  const { manager, cluster } = rpcs;
  implementAtOwner(manager.broker, cluster, 'flowkeeper:adopt', 'node-id', (nodeId, input, by) =>
    answering(async () => {
      const writer = await rpcs.writerOf(nodeId);
      return writer.run(() => adopt(manager, writer, input, by));
    }),
  );
}
