import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { adoptionOf } from '../forwarding/plan/adoption.js';
import { adoptionWarning } from '../forwarding/plan/adoption-warning.js';
import { formatRule, type RuleKind } from '../forwarding/rules/rule.js';
import { LedgerEdits } from '../forwarding/state/ledger.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { ModelData } from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { runBounded } from '../yang/heap.js';
import { answering, type RpcRegistrar } from './registrar.js';

async function adopt(
  { broker, history, settings }: ForwardingManager,
  { session, desired }: SwitchWriter,
  job: WriterJob,
  input: ModelData,
  by: string,
): Promise<ModelData> {
  const { nodeId } = session;
  const dump = await job.readDump();
  const { taken, left } = await runBounded(
    adoptionOf(broker.schema, { nodeId, dump, desired, isOpenVswitch: session.isOpenVswitch }, settings),
  );
  const leftOut = left.filter(({ atRisk }) => atRisk);
  const result = input.partial === true || leftOut.length === 0;
  if (result && input['dry-run'] !== true && taken.length + leftOut.length > 0) {
    const ledger = new LedgerEdits(broker.schema, nodeId);
    const records = leftOut.map(({ rule, reason }) => ledger.leaveOut(rule.key, reason));
    const edits = [...taken.map(({ edit }) => edit), ...records];
    await broker.config.revise((draft) => draft.apply(edits), {
      author: by,
      message: `Adoption of ${nodeId}`,
      isAdoption: true,
    });
    job.noteAdopted({ taken, left }, dump);
    await job.releaseGuard();
    history.note(nodeId, 'adopted', `${taken.length} rules were taken into config`, { by });
  }
  const count = (kind: RuleKind): number => taken.filter(({ rule }) => rule.kind === kind).length;
  return {
    result,
    flows: count('flow'),
    groups: count('group'),
    meters: count('meter'),
    'tunnel-options': count('tunnel-option') || undefined,
    warning: adoptionWarning(
      taken.map(({ rule }) => rule),
      session.offered,
    ),
    left: longSequenceOf(
      left.map(({ rule, reason, atRisk }) => ({ rule: formatRule(rule), reason, 'at-risk': atRisk })),
    ),
  };
}

/** RPC `flowkeeper:adopt`. It runs as one job of the writer, so nothing is sent between the read and the commit. */
export function serveAdoption(rpcs: RpcRegistrar): void {
  rpcs.atOwner('flowkeeper:adopt', (nodeId, input, by) =>
    answering(async () => {
      const writer = await rpcs.framework.writerOf(nodeId);
      return writer.run((job) => adopt(rpcs.manager, writer, job, input, by));
    }),
  );
}
