// The rules that carry the traffic. No write ever changes them, so no packet of theirs may be lost.
import {
  flow,
  group,
  groupLine,
  line,
  meter,
  metered,
  meterLine,
  output,
  text,
  toGroup,
} from '../../test/support/entries.js';

/** By a plain flow, a group, a meter, connection tracking, and a conjunction that leads to a select group. */
export const HOSTS: number[] = [101, 102, 103, 104, 105];

/** The team that owns these rules. The random writes have no owner. */
export const STEADY_OWNER: string = 'platform';

/** The flows as `ovs-ofctl` prints them. */
const FLOWS_BY_TABLE: readonly (readonly string[])[] = [
  [line(104, 'ct(table=1,zone=7)'), line(105, 'goto_table:2')],
  [
    'priority=9,ct_state=+new+trk,ip actions=ct(commit,zone=7,exec(set_field:0x1->ct_mark)),output:2',
    'priority=9,ct_state=-new+est+trk,ip actions=output:3',
  ],
  [
    'priority=9,in_port=1 actions=conjunction(5,1/2)',
    line(105, 'conjunction(5,2/2)', 9),
    'priority=9,conj_id=5 actions=group:101',
  ],
];
const SELECT_GROUP = 'group_id=101,type=select,bucket=actions=output:2,bucket=actions=output:3';

export const STEADY: readonly object[] = [
  meter(100),
  group(100, output(3)),
  { 'group-id': 101, ...text(SELECT_GROUP) },
  flow('plain', 101),
  flow('grouped', 102, toGroup(100)),
  flow('metered', 103, undefined, metered(100)),
  ...FLOWS_BY_TABLE.flatMap((flows, table) =>
    flows.map((rule, index) => ({ id: `steady-${table}-${index}`, table_id: table, ...text(rule) })),
  ),
];

export const STEADY_LINES: readonly string[] = [
  meterLine(100),
  groupLine(100, 'output:3'),
  SELECT_GROUP,
  line(101),
  line(102, 'group:100'),
  line(103, 'meter:100,output:2'),
  ...FLOWS_BY_TABLE.flatMap((flows, table) => flows.map((rule) => (table > 0 ? `table=${table}, ${rule}` : rule))),
];
