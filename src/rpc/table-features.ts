import { InvalidRule, requiredNumber, withErrorContext } from '../forwarding/mapping/compile/invalid.js';
import { compileTableFeatures } from '../forwarding/mapping/compile/table-features.js';
import { asYangString } from '../inventory/nodes/ports.js';
import { itemsIn, listOf, type ModelData, objectIn } from '../model/data.js';
import { decoded, encoded } from '../openflow/codec/layout.js';
import { tableFeatures, tableNameIn, undecodedTables } from '../openflow/messages/table.js';
import type { Channel } from '../switch/channel.js';
import { answering, type RpcRegistrar } from './registrar.js';

const REQUEST = { type: 'table_features', entries: [] } as const;
/** These bytes are padding in OpenFlow 1.3. In 1.5 they mark ingress and egress tables. */
const [FEATURES_START, FEATURES_END] = [4, 8];

/** A request replaces the whole pipeline and the switch drops omitted tables, so every table is sent back. */
async function updateTables(channel: Channel, updates: readonly ModelData[]): Promise<number> {
  const { version } = channel;
  const tables = new Map<number, Buffer>();
  await channel.undecodedMultipart(REQUEST, (data) => {
    for (const [id, bytes] of undecodedTables(data)) tables.set(id, Buffer.from(bytes));
  });
  for (const update of updates) {
    const id = requiredNumber(update, 'table-id');
    const present = tables.get(id);
    if (!present) throw new InvalidRule(`the switch has no table ${id}`);
    const features = withErrorContext('table', id, () =>
      compileTableFeatures(update, decoded(tableFeatures, present, version), version),
    );
    const bytes = encoded(tableFeatures, features, version);
    present.copy(bytes, FEATURES_START, FEATURES_START, FEATURES_END);
    tables.set(id, bytes);
  }
  return channel.undecodedMultipart(REQUEST, () => undefined, [...tables.values()]);
}

async function tableNames(channel: Channel): Promise<ModelData> {
  const named: ModelData[] = [];
  await channel.undecodedMultipart(REQUEST, (data) => {
    for (const [id, bytes] of undecodedTables(data)) {
      const name = asYangString(tableNameIn(bytes));
      if (name) named.push({ id, name });
    }
  });
  return { table: listOf('id', named) };
}

export function serveTableRpcs(rpcs: RpcRegistrar): void {
  rpcs.atOwner('flowkeeper:get-table-names', (nodeId) =>
    answering(async () => tableNames((await rpcs.framework.writerOf(nodeId)).session.channel)),
  );
  rpcs.routed('sal-table:update-table', (input, writer) => {
    const updates = itemsIn(objectIn(input, 'updated-table'), 'table-features');
    if (updates.length === 0) throw new InvalidRule('"updated-table" names no table');
    return writer.run(({ manual }) =>
      answering(async () => {
        manual.check([]);
        const xid = await updateTables(writer.session.channel, updates);
        // A switch may drop the flows that no longer fit.
        await manual.record([{ needsReread: true }]);
        return { 'transaction-id': BigInt(xid) };
      }),
    );
  });
}
