import type { Action } from '../../src/openflow/actions.js';
import { toWire } from '../../src/openflow/codec/batch.js';
import { GroupId, NO_BUFFER, Port } from '../../src/openflow/constants.js';
import type { Match } from '../../src/openflow/match.js';
import { errorByName } from '../../src/openflow/messages/errors.js';
import { encodeMessage, type Message, type MessageOf } from '../../src/openflow/messages/message.js';
import type { MultipartReply, MultipartRequest } from '../../src/openflow/messages/multipart.js';
import { simulatedPort } from '../../src/testing/simulated-agent.js';

const data = Buffer.from('abcdefgh');
const none = Buffer.alloc(0);
const match: Match = [{ field: 'in_port', value: 7n }];
const out: Action = { type: 'output', port: 3, maxLength: 0 };
const age = { durationSec: 5, durationNsec: 0 };
const counts = { packetCount: 11n, byteCount: 12n };
const filter = { tableId: 4, outPort: 9, outGroup: GroupId.ANY, cookie: 0n, cookieMask: 0n, match };
const group = {
  groupType: 1,
  groupId: 8,
  buckets: [{ weight: 6, watchPort: 2, watchGroup: GroupId.ANY, actions: [out] }],
};
const meter = {
  flags: 5,
  meterId: 9,
  bands: [
    { type: 'drop', rate: 10, burstSize: 20 },
    { type: 'dscp_remark', rate: 30, burstSize: 40, precedenceLevel: 2 },
  ],
} as const;
const masks = { packetInMask: [1, 2], portStatusMask: [1, 4], flowRemovedMask: [2, 1] };
const tableFeatures = {
  tableId: 3,
  name: 'acl',
  metadataMatch: 255n,
  metadataWrite: 15n,
  config: 0,
  maxEntries: 99,
  properties: [
    { type: 'instructions', ids: [{ code: 1, data: none }] },
    { type: 'next_tables', tableIds: [4, 5, 6] },
    { type: 'write_actions', ids: [{ code: 0, data: none }] },
    { type: 'apply_actions', ids: [{ code: 22, data: none }] },
    { type: 'match', fields: [{ header: 0x80000004 }, { header: 0xffff5406, experimenter: 0x4f4e4600 }] },
    { type: 'wildcards', fields: [] },
    { type: 'write_setfield', fields: [] },
    { type: 'apply_setfield', fields: [] },
  ],
} as const;

export function flowMod(more: Partial<MessageOf<'flow_mod'>> = {}): MessageOf<'flow_mod'> {
  return {
    type: 'flow_mod',
    command: 'add',
    cookie: 0n,
    cookieMask: 0n,
    tableId: 0,
    idleTimeout: 0,
    hardTimeout: 0,
    priority: 1,
    bufferId: NO_BUFFER,
    outPort: Port.ANY,
    outGroup: GroupId.ANY,
    flags: 0,
    match: [],
    instructions: [],
    ...more,
  };
}

const request = (body: MultipartRequest): Message => ({ type: 'multipart_request', more: false, body });
const reply = (body: MultipartReply): Message => ({ type: 'multipart_reply', more: false, body });

/** Every message and multipart type, each with the output expected from `ovs-ofctl ofp-print`. */
export const SAMPLES: [Message, RegExp][] = [
  [
    { type: 'hello', elements: [{ type: 'version_bitmap', bitmaps: [0x12] }] },
    /OFPT_HELLO.*version bitmap: 0x01, 0x04/,
  ],
  [{ type: 'error', ...errorByName('OFPFMFC_TABLE_FULL', encodeMessage(flowMod())) }, /OFPT_ERROR.*OFPFMFC_TABLE_FULL/],
  [{ type: 'echo_request', data }, /OFPT_ECHO_REQUEST.* 8 bytes/],
  [{ type: 'echo_reply', data }, /OFPT_ECHO_REPLY.* 8 bytes/],
  [
    { type: 'experimenter', experimenter: 0x2320, expType: 16, data: Buffer.from([0, 0, 0, 1]) },
    /NXT_SET_PACKET_IN_FORMAT.*nxt_packet_in/,
  ],
  [{ type: 'features_request' }, /OFPT_FEATURES_REQUEST/],
  [
    {
      type: 'features_reply',
      datapathId: 2n ** 64n - 2n,
      bufferCount: 5,
      tableCount: 6,
      auxiliaryId: 0,
      capabilities: 1,
      reserved: 0,
    },
    /dpid:fffffffffffffffe n_tables:6, n_buffers:5 capabilities: FLOW_STATS/,
  ],
  [{ type: 'get_config_request' }, /OFPT_GET_CONFIG_REQUEST/],
  [{ type: 'get_config_reply', flags: 1, missSendLength: 128 }, /OFPT_GET_CONFIG_REPLY.*frags=drop miss_send_len=128/],
  [{ type: 'set_config', flags: 0, missSendLength: 65535 }, /OFPT_SET_CONFIG.*frags=normal miss_send_len=65535/],
  [
    { type: 'packet_in', bufferId: NO_BUFFER, totalLength: 8, reason: 1, tableId: 2, cookie: 3n, match, data },
    /table_id=2 cookie=0x3 total_len=8 in_port=7 \(via action\) data_len=8/,
  ],
  [
    {
      type: 'flow_removed',
      cookie: 3n,
      priority: 4,
      reason: 1,
      tableId: 2,
      ...age,
      idleTimeout: 6,
      hardTimeout: 7,
      ...counts,
      match,
    },
    /priority=4,in_port=7 reason=hard table_id=2 cookie:0x3 duration5s idle6 hard7 pkts11 bytes12/,
  ],
  [
    { type: 'port_status', reason: 'modify', description: simulatedPort(5, 1) },
    /MOD: 5\(p5\): addr:00:00:00:00:00:05.*LINK_DOWN/,
  ],
  [
    { type: 'packet_out', bufferId: NO_BUFFER, inPort: Port.CONTROLLER, actions: [out], data },
    /in_port=CONTROLLER actions=output:3 data_len=8/,
  ],
  [
    flowMod({
      command: 'modify_strict',
      tableId: 2,
      cookie: 1n,
      cookieMask: 3n,
      idleTimeout: 4,
      hardTimeout: 5,
      flags: 1,
      match,
    }),
    /MOD_STRICT table:2 priority=1,in_port=7 cookie:0x1\/0x3 idle:4 hard:5 send_flow_rem/,
  ],
  [
    { type: 'group_mod', command: 1, ...group },
    /MOD group_id=8,type=select,bucket=weight:6,watch_port:2,actions=output:3/,
  ],
  [
    { type: 'port_mod', port: 3, hardwareAddress: 0xa0b0c0d0e0fn, config: 1, mask: 5, advertise: 2 },
    /port: 3: addr:0a:0b:0c:0d:0e:0f config: PORT_DOWN mask: PORT_DOWN NO_RECV advertise: 10MB-FD/,
  ],
  [{ type: 'table_mod', tableId: 9, config: 0 }, /OFPT_TABLE_MOD.*table_id=9/],
  [{ type: 'barrier_request' }, /OFPT_BARRIER_REQUEST/],
  [{ type: 'barrier_reply' }, /OFPT_BARRIER_REPLY/],
  [{ type: 'queue_get_config_request', port: 4 }, /OFPT_QUEUE_GET_CONFIG_REQUEST.*port=4/],
  [
    {
      type: 'queue_get_config_reply',
      port: 4,
      queues: [
        {
          queueId: 6,
          port: 4,
          config: {
            properties: [
              { type: 'min_rate', rate: 100 },
              { type: 'max_rate', rate: 900 },
            ],
          },
        },
      ],
    },
    /port=4 queue 6: min_rate:10.0% max_rate:90.0%/,
  ],
  [{ type: 'role_request', role: 'master', generationId: 7n }, /OFPT_ROLE_REQUEST.*role=primary generation_id=7/],
  [{ type: 'role_reply', role: 'slave', generationId: 7n }, /OFPT_ROLE_REPLY.*role=secondary generation_id=7/],
  [{ type: 'get_async_request' }, /OFPT_GET_ASYNC_REQUEST/],
  [
    { type: 'get_async_reply', ...masks },
    /GET_ASYNC_REPLY.*primary: PACKET_IN: no_match PORT_STATUS: add FLOW_REMOVED: hard.*secondary: PACKET_IN: action.* PORT_STATUS: modify FLOW_REMOVED: idle/,
  ],
  [{ type: 'set_async', ...masks }, /OFPT_SET_ASYNC.*primary: PACKET_IN: no_match/],
  [
    { type: 'meter_mod', command: 'modify', ...meter },
    /MOD meter=9 kbps burst bands= type=drop rate=10 burst_size=20 type=dscp_remark rate=30 burst_size=40 prec_level=2/,
  ],
  [
    { type: 'bundle_control', bundleId: 5, control: 'commit_request', flags: 3, properties: none },
    /bundle_id=0x5 type=COMMIT_REQUEST flags=atomic ordered/,
  ],
  [
    { type: 'bundle_add', bundleId: 5, flags: 3, message: Buffer.from(toWire(flowMod()), 'latin1'), properties: none },
    /ONFT_BUNDLE_ADD_MESSAGE.*bundle_id=0x5 flags=atomic ordered OFPT_FLOW_MOD.*ADD priority=1/,
  ],
  [request({ type: 'description' }), /OFPST_DESC request/],
  [
    reply({ type: 'description', manufacturer: 'a', hardware: 'b', software: 'c', serialNumber: 'd', datapath: 'e' }),
    /Manufacturer: a Hardware: b Software: c Serial Num: d DP Description: e/,
  ],
  [request({ type: 'flow', ...filter }), /OFPST_FLOW request.*table=4 out_port=9 in_port=7/],
  [
    reply({
      type: 'flow',
      entries: [
        {
          tableId: 1,
          ...age,
          priority: 2,
          idleTimeout: 3,
          hardTimeout: 4,
          flags: 1,
          cookie: 6n,
          ...counts,
          match,
          instructions: [{ type: 'goto_table', tableId: 9 }],
        },
      ],
    }),
    /cookie=0x6, duration=5s, table=1, n_packets=11, n_bytes=12, idle_timeout=3, hard_timeout=4, send_flow_rem priority=2,in_port=7 actions=goto_table:9/,
  ],
  [request({ type: 'aggregate', ...filter }), /OFPST_AGGREGATE request.*table=4 out_port=9 in_port=7/],
  [reply({ type: 'aggregate', ...counts, flowCount: 13 }), /packet_count=11 byte_count=12 flow_count=13/],
  [request({ type: 'table' }), /OFPST_TABLE request/],
  [
    reply({ type: 'table', entries: [{ tableId: 1, activeCount: 2, lookupCount: 3n, matchedCount: 4n }] }),
    /table 1: active=2, lookup=3, matched=4/,
  ],
  [request({ type: 'port_stats', port: 2 }), /OFPST_PORT request.*port_no=2/],
  [
    reply({
      type: 'port_stats',
      entries: [
        {
          port: 2,
          rxPackets: 1n,
          txPackets: 2n,
          rxBytes: 3n,
          txBytes: 4n,
          rxDropped: 5n,
          txDropped: 6n,
          rxErrors: 7n,
          txErrors: 8n,
          rxFrameErrors: 9n,
          rxOverrunErrors: 10n,
          rxCrcErrors: 11n,
          collisions: 12n,
          ...age,
        },
      ],
    }),
    /rx pkts=1, bytes=3, drop=5, errs=7, frame=9, over=10, crc=11 tx pkts=2, bytes=4, drop=6, errs=8, coll=12 duration=5s/,
  ],
  [request({ type: 'queue', port: 2, queueId: 3 }), /OFPST_QUEUE request.*port=2 queue=3/],
  [
    reply({ type: 'queue', entries: [{ port: 2, queueId: 3, txBytes: 4n, txPackets: 5n, txErrors: 6n, ...age }] }),
    /port 2 queue 3: bytes=4, pkts=5, errors=6, duration=5s/,
  ],
  [request({ type: 'group', groupId: 8 }), /OFPST_GROUP request.*group_id=8/],
  [
    reply({ type: 'group', entries: [{ groupId: 8, refCount: 2, ...counts, ...age, buckets: [counts] }] }),
    /group_id=8,duration=5s,ref_count=2,packet_count=11,byte_count=12,bucket0:packet_count=11,byte_count=12/,
  ],
  [request({ type: 'group_description' }), /OFPST_GROUP_DESC request/],
  [
    reply({ type: 'group_description', entries: [group] }),
    /group_id=8,type=select,bucket=weight:6,watch_port:2,actions=output:3/,
  ],
  [request({ type: 'group_features' }), /OFPST_GROUP_FEATURES request/],
  [
    reply({ type: 'group_features', types: 1, capabilities: 4, maxGroups: [9, 0, 0, 0], actions: [1, 0, 0, 0] }),
    /Types: 0x1 Capabilities: 0x4 all group: max_groups=0x9 actions: output/,
  ],
  [request({ type: 'meter', meterId: 9 }), /OFPST_METER request.*meter=9/],
  [
    reply({ type: 'meter', entries: [{ meterId: 9, counters: { flowCount: 2, ...counts, ...age, bands: [counts] } }] }),
    /meter:9 flow_count:2 packet_in_count:11 byte_in_count:12 duration:5s bands: 0: packet_count:11 byte_count:12/,
  ],
  [request({ type: 'meter_config', meterId: 9 }), /OFPST_METER_CONFIG request.*meter=9/],
  [reply({ type: 'meter_config', entries: [meter] }), /meter=9 kbps burst bands= type=drop rate=10 burst_size=20/],
  [request({ type: 'meter_features' }), /OFPST_METER_FEATURES request/],
  [
    reply({ type: 'meter_features', maxMeters: 7, bandTypes: 2, capabilities: 1, maxBands: 3, maxColor: 4 }),
    /max_meter:7 max_bands:3 max_color:4 band_types: drop capabilities: kbps/,
  ],
  [request({ type: 'table_features', entries: [] }), /OFPST_TABLE_FEATURES request/],
  [
    reply({ type: 'table_features', entries: [tableFeatures] }),
    /table 3 \("acl"\): metadata: match=0xff write=0xf max_entries=99.*next tables: 4-6.*goto_table.*output.*group.*in_port_oxm tcp_flags/,
  ],
  [request({ type: 'port_description' }), /OFPST_PORT_DESC request/],
  [
    reply({ type: 'port_description', entries: [{ ...simulatedPort(5), currentSpeed: 10_000, maxSpeed: 20_000 }] }),
    /5\(p5\).*speed: 10 Mbps now, 20 Mbps max/,
  ],
  [
    request({ type: 'experimenter', experimenter: 0x4f4e4600, expType: 1870, data: none }),
    /ONFST_FLOW_MONITOR request/,
  ],
  [reply({ type: 'experimenter', experimenter: 0x4f4e4600, expType: 1870, data: none }), /ONFST_FLOW_MONITOR reply/],
];
