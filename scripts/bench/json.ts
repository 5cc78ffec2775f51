// Measures flows in OpenDaylight's JSON, sent by many POSTs and as one document.

import { groupBy } from '../../src/common/collections.js';
import { tableIn } from '../../src/forwarding/lines/read.js';
import { ruleData } from '../../src/forwarding/mapping/decompile/rule.js';
import { type Rule, sameRule } from '../../src/forwarding/rules/rule.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { flowEntryId } from '../../src/forwarding/state/entry-id.js';
import type { ModelData } from '../../src/model/data.js';
import { OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { asParent, type DataNode } from '../../src/yang/schema.js';
import { tableUrl, WAIT } from '../../test/support/client.js';
import { ENTRY_NODES } from '../../test/support/entry-schema.js';
import type { Server } from '../../test/support/server.js';
import { PER_POST, type Post, postEach } from './bulk.js';
import { comparison, type Row, rounds, timed } from './measure.js';
import {
  allLines,
  byFlowkeeper,
  byOfctl,
  fileWith,
  hostPipeline,
  type Pipeline,
  timedApply,
  timedAt,
  WAIT_FLAGS,
} from './pipeline.js';
import { variedPipeline } from './varied-flows.js';
import { hostFlows, type Workload } from './workload.js';

/** The flows of each table, each as the text of its JSON. */
type Tables = ReadonlyMap<number, readonly string[]>;

const FLOW = asParent(ENTRY_NODES.flow.at(-1) as DataNode);

function ruleOf(table: number, source: ModelData): Rule | undefined {
  return compileEntry('openflow:1', flowEntryId(table, ''), source, { version: OPENFLOW_1_5, optionLengths: [] })
    .rules[0];
}

/** Converts a line to OpenDaylight's leaves. Returns undefined if the leaves cannot express all of it. */
function leavesOf(text: string): ModelData | undefined {
  const rule = ruleOf(tableIn(text), { text });
  const data = rule && ruleData(rule);
  return data && data.text === undefined && sameRule(rule, ruleOf(tableIn(text), data)) ? data : undefined;
}

function jsonOf(text: string, id: string): string {
  const data = leavesOf(text);
  if (!data) throw new Error(`OpenDaylight's leaves cannot express ${text}`);
  return writeJson(FLOW, { id, ...data }, { module: 'flow-node-inventory' }).toString();
}

/** A POST is for one table, so the tables take turns. */
function postsOf(tables: Tables): Post[] {
  const posts = [...tables].flatMap(([table, flows]) =>
    Array.from({ length: Math.ceil(flows.length / PER_POST) }, (_, turn) => ({
      turn,
      url: tableUrl(table) + WAIT,
      body: Buffer.from(`{"flow":[${flows.slice(turn * PER_POST, (turn + 1) * PER_POST)}]}`),
    })),
  );
  return posts.sort((a, b) => a.turn - b.turn);
}

async function writing({ ovs }: Workload, pipeline: Pipeline, tables: Tables): Promise<Row[]> {
  const posts = postsOf(tables);
  const members = Array.from(tables, ([id, flows]) => `{"id":${id},"flow":[${flows}]}`);
  const document = fileWith(ovs, 'flows.json', [`{"node":[{"id":"openflow:1","table":[${members}]}]}`]);
  const text = fileWith(ovs, 'ofctl.flows', pipeline.flows);
  const others = allLines({ ...pipeline, flows: [] });
  const afterOthers =
    (work: (server: Server) => Promise<number>) =>
    async (server: Server): Promise<number> => {
      if (others.length > 0) await timedApply(server, fileWith(ovs, 'others.flows', others));
      return work(server);
    };
  const postAll = afterOthers(({ client }) => timed(() => postEach(client, posts)));
  const applyAll = afterOthers((server) => timedAt(server, 'apply', document, ...WAIT_FLAGS));
  const ms = await rounds(async () => {
    const ofctl = await byOfctl(ovs, pipeline, (bridge) => timed(() => bridge.ofctl('add-flows', '--bundle', text)));
    return {
      add: ofctl.result,
      posts: await byFlowkeeper(ovs, pipeline, ofctl, postAll),
      document: await byFlowkeeper(ovs, pipeline, ofctl, applyAll),
    };
  });
  return [
    ...comparison(`${PER_POST} a POST`, ['ovs-ofctl add-flows', ms.add], ['flowkeeper', ms.posts], 2.5),
    ...comparison('one document', ['ovs-ofctl add-flows', ms.add], ['flowkeeper apply', ms.document], 3),
  ];
}

export const hostJson = (workload: Workload): Promise<Row[]> =>
  writing(workload, hostPipeline(), new Map([[0, hostFlows().map((flow) => JSON.stringify(flow))]]));

export async function variedJson(workload: Workload): Promise<Row[]> {
  const pipeline = await variedPipeline(workload.ovs, (flow) => leavesOf(flow) !== undefined);
  const tables = Array.from(groupBy(pipeline.flows, tableIn), ([table, flows]): [number, string[]] => [
    table,
    flows.map((flow, index) => jsonOf(flow, `f${index}`)),
  ]);
  return writing(workload, pipeline, new Map(tables));
}
