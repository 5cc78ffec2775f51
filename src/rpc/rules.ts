import type { Edit } from '../broker/commit/edit.js';
import type { Pausable } from '../common/pausable.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { withErrorContext } from '../forwarding/mapping/compile/invalid.js';
import { checkFlowMembers } from '../forwarding/mapping/compile/members.js';
import { entryPath, flowEntryId, nodePath } from '../forwarding/state/entry-id.js';
import type { ManualMod } from '../forwarding/sync/manual.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { itemsIn, type MemberName, type ModelData, stringIn } from '../model/data.js';
import { parseInstanceIdentifier } from '../yang/data/instance-identifier.js';
import { runBounded } from '../yang/heap.js';
import { POSITION, type Schema } from '../yang/schema.js';
import { modsFor, RPC_KINDS, type RpcKind, updateMods, type Verb } from './mods.js';
import { answering, type RpcRegistrar, throwErrors } from './registrar.js';
import { tableOfInput } from './rule-input.js';

const VERBS: readonly Verb[] = ['add', 'update', 'remove'];

/** Returns the key of the step called `name` in a leaf that holds a path. */
export function keyInReference(schema: Schema, input: ModelData, leaf: MemberName, name: string): string | undefined {
  const reference = stringIn(input, leaf);
  const key =
    reference === undefined
      ? undefined
      : parseInstanceIdentifier(schema, reference).find(({ node }) => node.name === name)?.keys?.[0];
  return key === undefined ? undefined : String(key);
}

function singleStages(
  schema: Schema,
  verb: Verb,
  kind: RpcKind,
  input: ModelData,
  context: CompileContext,
): ManualMod[][] {
  const flowId = keyInReference(schema, input, 'flow-ref', 'flow');
  if (verb === 'update') return updateMods(kind, input, kind, context, flowId);
  const table = keyInReference(schema, input, 'flow-table', 'table');
  return [modsFor(verb, kind, table === undefined ? input : { table_id: Number(table), ...input }, context, flowId)];
}

/** Within a step, the removals of updates follow all additions. */
function batchStages(step: ModelData, context: CompileContext): ManualMod[][] {
  const stages: [ManualMod[], ManualMod[]] = [[], []];
  for (const [verb, kind] of VERBS.flatMap((each) => RPC_KINDS.map((other) => [each, other] as const))) {
    for (const item of itemsIn(step, `flat-batch-${verb}-${kind}`)) {
      const flowId = stringIn(item, 'flow-id');
      const place = `${step['batch-order']}, item ${item['batch-order']}`;
      const parts = withErrorContext('batch', place, () =>
        verb === 'update'
          ? updateMods(kind, item, `batched-${kind}`, context, flowId)
          : [modsFor(verb, kind, item, context, flowId)],
      );
      for (const [index, mods] of parts.entries())
        stages[index]?.push(...mods.map((mod) => ({ ...mod, name: `batch ${place}, ${mod.name}` })));
    }
  }
  return stages;
}

function* bulkByNode(rpcs: RpcRegistrar, verb: Verb, input: ModelData): Pausable<Map<string, ManualMod[]>> {
  const byNode = new Map<string, ManualMod[]>();
  for (const item of itemsIn(input, 'bulk-flow-item')) {
    const nodeId = rpcs.nodeOf(item);
    const mods = byNode.get(nodeId) ?? [];
    byNode.set(nodeId, mods);
    mods.push(...withErrorContext('item', item[POSITION], () => modsFor(verb, 'flow', item, rpcs.contextFor(nodeId))));
    yield;
  }
  return byNode;
}

function configEdits(rpcs: RpcRegistrar, verb: Verb, input: ModelData): Edit[] {
  return itemsIn(input, 'bulk-flow-ds-item').map((item) => {
    const { node: _node, 'flow-id': id, [POSITION]: _position, ...flow } = item;
    // Config may have no place for members that a plugin adds to the input, and would silently drop them.
    if (verb === 'add') checkFlowMembers(flow, rpcs.contextFor(rpcs.nodeOf(item)));
    const path = entryPath(
      nodePath(rpcs.manager.broker.schema, rpcs.nodeOf(item)),
      flowEntryId(tableOfInput(item), String(id)),
    );
    return verb === 'add' ? { operation: 'replace', path, value: { id, ...flow } } : { operation: 'remove', path };
  });
}

async function send(writer: SwitchWriter, stages: readonly ManualMod[][], stopsAtError: boolean): Promise<void> {
  throwErrors(await writer.run(({ manual }) => manual.send(stages, stopsAtError)));
}

/** Modules `sal-flow`, `sal-group`, `sal-meter`, `sal-flat-batch` and `sal-bulk-flow`. */
export function serveRuleRpcs(rpcs: RpcRegistrar): void {
  const { schema, config } = rpcs.manager.broker;
  for (const verb of VERBS) {
    for (const kind of RPC_KINDS) {
      rpcs.routed(`sal-${kind}:${verb}-${kind}`, (input, writer, context) =>
        send(writer, singleStages(schema, verb, kind, input, context), true),
      );
    }
  }
  rpcs.routed('sal-flat-batch:process-flat-batch', (input, writer, context) =>
    send(
      writer,
      itemsIn(input, 'batch').flatMap((step) => batchStages(step, context)),
      input['exit-on-first-error'] === true,
    ),
  );
  const writersOf = (nodeIds: readonly string[]): Promise<SwitchWriter[]> =>
    Promise.all(nodeIds.map((nodeId) => rpcs.framework.writerOf(nodeId)));
  const checkPresence = rpcs.cluster.atOwners({
    name: 'presence',
    isRepeatable: true,
    run: async (nodeIds) => (await writersOf(nodeIds)).length,
  });
  const sendBulk = rpcs.cluster.atOwners({
    name: 'bulk-flows',
    run: (nodeIds, mods: ManualMod[][]) =>
      answering(async () => {
        const sent = (await writersOf(nodeIds)).map((writer, index) =>
          writer.run(({ manual }) => manual.send([mods[index] ?? []], false)),
        );
        throwErrors((await Promise.all(sent)).flat());
      }),
  });
  for (const verb of ['add', 'remove'] as const) {
    rpcs.global(`sal-bulk-flow:${verb}-flows-ds`, async (input) => {
      const edits = configEdits(rpcs, verb, input);
      await config.update((draft) => draft.apply(edits));
    });
    rpcs.global(`sal-bulk-flow:${verb}-flows-rpc`, async (input) => {
      const byNode = await runBounded(bulkByNode(rpcs, verb, input));
      await config.sync();
      // All switches must be connected before any is changed.
      await checkPresence([...byNode.keys()], () => null);
      await sendBulk([...byNode.keys()], (nodeIds) => nodeIds.map((nodeId) => byNode.get(nodeId) ?? []));
    });
  }
}
