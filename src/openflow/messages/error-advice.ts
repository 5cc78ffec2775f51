// The meaning and the likely fix of each switch error. Status, history, the command line and the console all use this
// table.

import type { ErrorName, KnownErrorName } from './errors.js';

/** Neither text contains a parenthesis or a semicolon, so that a reader can tell where each ends. */
type ErrorAdvice = readonly [meaning: string, fix: string];

const READ_LOG = "look for the cause in the switch's log";
const REPORT = "check the switch's log, and report it with the switch's model and release";
const RECONCILE = 'run "flowkeeper reconcile", and stop anything else that writes to the switch';
const AGAIN = 'try again';
const OTHER_TABLE = 'use a table that the switch has';
const OTHER_PORT = 'use a port that "flowkeeper ports" lists';
const WITHOUT_BUNDLES = 'upgrade it with --arbitrator-without-bundles ordered';
const NEWER_DATAPATH = "load or upgrade the datapath's kernel modules for connection tracking";

const unsupported = (what: string): ErrorAdvice => [
  `the switch does not support ${what}`,
  'do without it, or upgrade the switch',
];
const forbidden = (what: string): ErrorAdvice => [
  `the switch does not permit ${what}`,
  'check what its settings let this controller do',
];
const malformed = (what: string): ErrorAdvice => [`the switch finds ${what} malformed`, REPORT];
const unexplained = (what: string): ErrorAdvice => [`the switch gives no cause for refusing ${what}`, READ_LOG];

const NO_TABLE: ErrorAdvice = ['the switch has no such table', OTHER_TABLE];
const NO_PORT: ErrorAdvice = ['the switch has no such port', OTHER_PORT];
const NO_QUEUE: ErrorAdvice = ['the port has no such queue', 'create the queue on the switch, or use another'];
const NO_METER: ErrorAdvice = [
  'the switch lacks the meter, or takes no meter with this id',
  'add it, or use a lower id',
];
const NO_MASK: ErrorAdvice = ['the switch does not take this mask', 'match the whole field, or a prefix of it'];

export const OPTION_IN_USE: ErrorAdvice = [
  'a tunnel option cannot change while flows on the switch use it',
  'change it outside an upgrade, or add another option under another index',
];

const ADVICE: Readonly<Record<KnownErrorName, ErrorAdvice>> = {
  OFPHFC_INCOMPATIBLE: ['the switch shares no OpenFlow version with the controller', 'enable OpenFlow 1.3 on it'],
  OFPHFC_EPERM: forbidden('this connection'),

  OFPBRC_BAD_VERSION: ['the switch does not take this OpenFlow version', 'enable OpenFlow 1.3 on it'],
  OFPBRC_BAD_TYPE: unsupported('this kind of message'),
  OFPBRC_BAD_MULTIPART: unsupported('this request for statistics or features'),
  OFPBRC_BAD_EXPERIMENTER: unsupported("this vendor's extensions"),
  OFPBRC_BAD_EXP_TYPE: unsupported('this extension'),
  OFPBRC_EPERM: [
    'the switch does not permit this request, mostly because the table is read-only',
    'use another table, since Open vSwitch keeps table 254 for itself, or check what this controller may do',
  ],
  OFPBRC_BAD_LEN: malformed("the message's length"),
  OFPBRC_BUFFER_EMPTY: [
    'the buffered packet has been used already',
    'send the packet itself in place of its buffer id',
  ],
  OFPBRC_BUFFER_UNKNOWN: [
    'the switch has no packet in that buffer',
    'send the packet itself in place of its buffer id',
  ],
  OFPBRC_BAD_TABLE_ID: NO_TABLE,
  OFPBRC_IS_SLAVE: [
    'another controller is master of the switch',
    'stop that controller, and take the switch back with "flowkeeper reconcile"',
  ],
  OFPBRC_BAD_PORT: NO_PORT,
  OFPBRC_BAD_PACKET: ['the switch cannot send these bytes as a packet', 'give a whole Ethernet frame'],
  OFPBRC_MULTIPART_BUFFER_OVERFLOW: ['the request is too long for the switch', 'ask for less at a time'],
  OFPBRC_MULTIPART_REQUEST_TIMEOUT: ['the rest of the request did not reach the switch in time', AGAIN],
  OFPBRC_MULTIPART_REPLY_TIMEOUT: ['the rest of a reply did not arrive in time', AGAIN],
  OFPBRC_MULTIPART_BAD_SCHED: unsupported('this schedule for a bundle'),
  OFPBRC_PIPELINE_FIELDS_ONLY: [
    'the match of a packet that is sent out has a header field',
    'give only fields such as in_port and metadata',
  ],
  OFPBRC_UNKNOWN: unexplained('the request'),
  NXBRC_NXM_INVALID: malformed('the match'),
  NXBRC_NXM_BAD_TYPE: unsupported('a field of the match'),
  NXBRC_MUST_BE_ZERO: malformed('a reserved part of the message'),
  NXBRC_BAD_REASON: malformed('the reason in a port status'),

  OFPBAC_BAD_TYPE: unsupported('one of the actions'),
  OFPBAC_BAD_LEN: malformed("an action's length"),
  OFPBAC_BAD_EXPERIMENTER: unsupported("this vendor's actions"),
  OFPBAC_BAD_EXP_TYPE: unsupported("one of the vendor's actions"),
  OFPBAC_BAD_OUT_PORT: ['the switch cannot output to this port', OTHER_PORT],
  OFPBAC_BAD_ARGUMENT: ['an action has a value that the switch does not take', "check the actions' arguments"],
  OFPBAC_EPERM: forbidden('one of the actions'),
  OFPBAC_TOO_MANY: ['the rule has more actions than the switch takes', 'move some to a group or to a later table'],
  OFPBAC_BAD_QUEUE: NO_QUEUE,
  OFPBAC_BAD_OUT_GROUP: ['the switch lacks a group that the rule uses', 'add the group to config'],
  OFPBAC_MATCH_INCONSISTENT: [
    'an action needs a header that the match does not ensure',
    'match on that protocol too, such as ip or tcp',
  ],
  OFPBAC_UNSUPPORTED_ORDER: [
    'the switch cannot run the actions in this order',
    'reorder them, or spread them over two tables',
  ],
  OFPBAC_BAD_TAG: unsupported('a tag that an action pushes or pops'),
  OFPBAC_BAD_SET_TYPE: unsupported('setting this field'),
  OFPBAC_BAD_SET_LEN: ['an action names bits that its field does not have', 'correct the range of bits'],
  OFPBAC_BAD_SET_ARGUMENT: [
    'the field is read-only, or cannot take this value',
    'set another field, or correct the value',
  ],
  OFPBAC_BAD_SET_MASK: ['the switch cannot set a part of this field', 'set the whole field'],
  OFPBAC_BAD_METER: NO_METER,
  NXBAC_MUST_BE_ZERO: malformed('a reserved part of an action'),
  NXBAC_BAD_CONJUNCTION: [
    'a conjunction is mixed with other actions, or its clause is out of range',
    'give it a flow of its own, and from 2 to 64 clauses',
  ],
  NXBAC_BAD_HEADER_TYPE: unsupported('this packet type in encap or decap'),
  NXBAC_UNKNOWN_ED_PROP: unsupported('a property of encap or decap'),
  NXBAC_BAD_ED_PROP: ['a property of encap or decap is not valid', 'correct its value'],
  NXBAC_CT_DATAPATH_SUPPORT: ['the datapath lacks a part of connection tracking that an action uses', NEWER_DATAPATH],

  OFPBIC_UNKNOWN_INST: unsupported('one of the instructions'),
  OFPBIC_UNSUP_INST: ['this table does not support one of the instructions', 'move the flow to a table that does'],
  OFPBIC_BAD_TABLE_ID: ['goto_table names a table that it cannot reach', 'go to a later table that the switch has'],
  OFPBIC_UNSUP_METADATA: ['the switch cannot write this metadata', 'use fewer bits of metadata'],
  OFPBIC_UNSUP_METADATA_MASK: ['the switch cannot write these bits of metadata', 'use a narrower mask'],
  OFPBIC_BAD_EXPERIMENTER: unsupported("this vendor's instructions"),
  OFPBIC_BAD_EXP_TYPE: unsupported("one of the vendor's instructions"),
  OFPBIC_BAD_LEN: malformed("an instruction's length"),
  OFPBIC_EPERM: forbidden('one of the instructions'),
  OFPBIC_DUP_INST: ['the flow has two instructions of one kind', 'merge them into one'],

  OFPBMC_BAD_TYPE: unsupported('this kind of match'),
  OFPBMC_BAD_LEN: malformed("the match's length"),
  OFPBMC_BAD_TAG: unsupported('a tag that the flow matches on'),
  OFPBMC_BAD_DL_ADDR_MASK: ['the switch does not take this mask on an Ethernet address', 'match the whole address'],
  OFPBMC_BAD_NW_ADDR_MASK: ['the switch does not take this mask on an IP address', 'use a prefix, such as /24'],
  OFPBMC_BAD_WILDCARDS: [
    'this table does not take this combination of fields and masks',
    'match on the fields that the table is made for, with no bits set outside a mask',
  ],
  OFPBMC_BAD_FIELD: ['the switch cannot match on one of the fields here', 'drop the field, or use another table'],
  OFPBMC_BAD_VALUE: ['a field of the match has a value that the switch does not take', 'correct the value'],
  OFPBMC_BAD_MASK: NO_MASK,
  OFPBMC_BAD_PREREQ: ['a field of the match lacks its protocol', 'match on that too, such as tcp for tp_dst'],
  OFPBMC_DUP_FIELD: ['the match has a field twice', 'give it once'],
  OFPBMC_EPERM: forbidden('this match'),
  NXBMC_CT_DATAPATH_SUPPORT: ['the datapath lacks a part of connection tracking that the match uses', NEWER_DATAPATH],

  OFPFMFC_UNKNOWN: unexplained('the flow'),
  OFPFMFC_TABLE_FULL: [
    'the table has no room for another flow',
    "remove flows from it, or raise its limit, which is flow_limit in Open vSwitch's Flow_Table",
  ],
  OFPFMFC_BAD_TABLE_ID: NO_TABLE,
  OFPFMFC_OVERLAP: [
    'the flow has check_overlap, and shares packets with another of its priority',
    'give one of them another priority, or drop the flag',
  ],
  OFPFMFC_EPERM: ['the switch does not permit changing this flow', 'use a table that this controller may write to'],
  OFPFMFC_BAD_TIMEOUT: ['the switch does not take this timeout', 'change or drop idle_timeout and hard_timeout'],
  OFPFMFC_BAD_COMMAND: unsupported('this way of changing a flow'),
  OFPFMFC_BAD_FLAGS: ["the switch does not take one of the flow's flags", 'drop the flag'],
  OFPFMFC_CANT_SYNC: ['the switch cannot copy the flow to a table that it keeps in step with this one', READ_LOG],
  OFPFMFC_BAD_PRIORITY: ['this table does not take this priority', 'use another priority'],
  OFPFMFC_IS_SYNC: ["the flow is the switch's copy of one in another table", 'change the original'],
  NXFMFC_HARDWARE: ["the switch's hardware has failed to take the flow", READ_LOG],
  NXFMFC_BAD_TABLE_ID: NO_TABLE,
  NXFMFC_INVALID_TLV_FIELD: [
    'the flow uses a tun_metadata field that no tunnel option stands for',
    'add the tunnel option to config',
  ],

  OFPGMFC_GROUP_EXISTS: ['the switch has a group with this id already', 'change that group, or use another id'],
  OFPGMFC_INVALID_GROUP: ["the group's id or buckets do not fit its type", 'check its id, weights and watched ports'],
  OFPGMFC_WEIGHT_UNSUPPORTED: ['the switch cannot weight buckets', 'give all buckets the same weight'],
  OFPGMFC_OUT_OF_GROUPS: ['the switch has no room for another group', 'remove groups, or share them among flows'],
  OFPGMFC_OUT_OF_BUCKETS: ['the switch has no room for so many buckets', 'use fewer buckets'],
  OFPGMFC_CHAINING_UNSUPPORTED: ['the switch cannot go from one group to another', 'put the actions into one group'],
  OFPGMFC_WATCH_UNSUPPORTED: ['the group cannot watch this port or group', 'watch a physical port'],
  OFPGMFC_LOOP: ['the group would lead back to itself', 'break the circle of groups'],
  OFPGMFC_UNKNOWN_GROUP: ['the switch has no such group to change', 'add the group first'],
  OFPGMFC_CHAINED_GROUP: ['another group still uses this one', 'change or remove that group first'],
  OFPGMFC_BAD_TYPE: unsupported('this type of group'),
  OFPGMFC_BAD_COMMAND: unsupported('this way of changing a group'),
  OFPGMFC_BAD_BUCKET: ['the switch does not take one of the buckets', "check the buckets' ids and actions"],
  OFPGMFC_BAD_WATCH: ['a bucket watches a port or group that the switch does not take', 'watch one that it has'],
  OFPGMFC_EPERM: forbidden('changing this group'),
  OFPGMFC_UNKNOWN_BUCKET: ['the group has no bucket with this id', RECONCILE],
  OFPGMFC_BUCKET_EXISTS: ['the group has a bucket with this id already', 'give each bucket an id of its own'],

  OFPPMFC_BAD_PORT: NO_PORT,
  OFPPMFC_BAD_HW_ADDR: ['the port has another hardware address', 'give the address that the inventory has for it'],
  OFPPMFC_BAD_CONFIG: unsupported('this setting of a port'),
  OFPPMFC_BAD_ADVERTISE: ['the port cannot advertise these features', 'advertise only those that it supports'],
  OFPPMFC_EPERM: forbidden('changing this port'),

  OFPTMFC_BAD_TABLE: NO_TABLE,
  OFPTMFC_BAD_CONFIG: unsupported('this setting of a table'),
  OFPTMFC_EPERM: forbidden('changing this table'),

  OFPQOFC_BAD_PORT: NO_PORT,
  OFPQOFC_BAD_QUEUE: NO_QUEUE,
  OFPQOFC_EPERM: forbidden('reading this queue'),

  OFPSCFC_BAD_FLAGS: unsupported('this handling of fragments'),
  OFPSCFC_BAD_LEN: ['the switch does not take this length for packets to the controller', 'use a shorter one'],
  OFPSCFC_EPERM: forbidden('changing its configuration'),

  OFPRRFC_STALE: ['another controller has become master more recently', 'stop the controller that is not meant to run'],
  OFPRRFC_UNSUP: ['the switch has no roles for controllers', 'let it connect to one controller only'],
  OFPRRFC_BAD_ROLE: malformed('the requested role'),
  OFPRRFC_ID_UNSUP: unsupported('ids for controllers'),
  OFPRRFC_ID_IN_USE: ['another controller has this id', 'give that controller another id'],

  OFPMMFC_UNKNOWN: unexplained('the meter'),
  OFPMMFC_METER_EXISTS: ['the switch has a meter with this id already', 'change that meter, or use another id'],
  OFPMMFC_INVALID_METER: NO_METER,
  OFPMMFC_UNKNOWN_METER: ['the switch has no such meter to change', 'add the meter first'],
  OFPMMFC_BAD_COMMAND: unsupported('this way of changing a meter'),
  OFPMMFC_BAD_FLAGS: ["the switch does not take the meter's flags", 'give either kbps or pktps, and drop the others'],
  OFPMMFC_BAD_RATE: ["the switch does not take a band's rate", 'give a rate above 0 and within its range'],
  OFPMMFC_BAD_BURST: ["the switch does not take a band's burst size", 'change or drop burst_size'],
  OFPMMFC_BAD_BAND: ['the switch does not support this type of band', 'use a band of type drop'],
  OFPMMFC_BAD_BAND_VALUE: ['a band has a value that the switch does not take', "correct the band's values"],
  OFPMMFC_OUT_OF_METERS: ['the switch has no room for another meter', 'remove meters, or share them among flows'],
  OFPMMFC_OUT_OF_BANDS: ['the switch does not take this number of bands', 'give the meter one band'],

  OFPTFFC_BAD_TABLE: NO_TABLE,
  OFPTFFC_BAD_METADATA: ['the table cannot have these bits of metadata', 'use a narrower mask'],
  OFPTFFC_BAD_TYPE: unsupported('a property of the table'),
  OFPTFFC_BAD_LEN: malformed("the length of a table's property"),
  OFPTFFC_BAD_ARGUMENT: unsupported("this value of a table's property"),
  OFPTFFC_EPERM: forbidden("changing its tables' features"),

  OFPBPC_BAD_TYPE: unsupported('a property in the message'),
  OFPBPC_BAD_LEN: malformed("a property's length"),
  OFPBPC_BAD_VALUE: [
    'a property has a value that the switch does not take',
    "correct it, such as a group's selection_method",
  ],
  OFPBPC_TOO_MANY: ['the message has more properties than the switch takes', 'give fewer'],
  OFPBPC_DUP_TYPE: ['the message has a property twice', 'give it once'],
  OFPBPC_BAD_EXPERIMENTER: unsupported("this vendor's properties"),
  OFPBPC_BAD_EXP_TYPE: unsupported("one of the vendor's properties"),
  OFPBPC_BAD_EXP_VALUE: unsupported("this value of a vendor's property"),
  OFPBPC_EPERM: forbidden('setting this property'),

  OFPACFC_INVALID: ['a mask of events is not valid', 'ask only for the events that this OpenFlow version has'],
  OFPACFC_UNSUPPORTED: unsupported('this choice of events'),
  OFPACFC_EPERM: forbidden('choosing its events'),

  OFPMOFC_UNKNOWN: unexplained('the flow monitor'),
  OFPMOFC_MONITOR_EXISTS: ['the switch has a flow monitor with this id already', 'use another id'],
  OFPMOFC_INVALID_MONITOR: ['the flow monitor is not valid', 'check its id and its match'],
  OFPMOFC_UNKNOWN_MONITOR: ['the switch has no such flow monitor', 'add the monitor first'],
  OFPMOFC_BAD_COMMAND: unsupported('this way of changing a flow monitor'),
  OFPMOFC_BAD_FLAGS: unsupported("one of the flow monitor's flags"),
  OFPMOFC_BAD_TABLE_ID: NO_TABLE,
  OFPMOFC_BAD_OUT: ['the flow monitor names a port or group that is not valid', 'name one that the switch has'],

  OFPBFC_UNKNOWN: unexplained('the bundle'),
  OFPBFC_EPERM: ['the switch does not permit bundles', WITHOUT_BUNDLES],
  OFPBFC_BAD_ID: ['the switch has no such bundle, or has dropped it', 'open a new one'],
  OFPBFC_BUNDLE_EXIST: ['a bundle with this id is open already', 'discard it, or use another id'],
  OFPBFC_BUNDLE_CLOSED: ['the bundle is closed', 'commit or discard it, and open a new one'],
  OFPBFC_OUT_OF_BUNDLES: ['the switch has no room for another bundle', 'commit or discard those that are open'],
  OFPBFC_BAD_TYPE: ['the switch does not support this request for a bundle', WITHOUT_BUNDLES],
  OFPBFC_BAD_FLAGS: [
    "the switch does not take the bundle's flags",
    'use the same flags throughout, and only those that it supports',
  ],
  OFPBFC_MSG_BAD_LEN: malformed('the length of a message in the bundle'),
  OFPBFC_MSG_BAD_XID: malformed('the transaction id of a message in the bundle'),
  OFPBFC_MSG_UNSUP: ['the switch does not take this kind of message in a bundle', 'send it by itself'],
  OFPBFC_MSG_CONFLICT: ['two messages of the bundle cannot go together', 'split the change in two'],
  OFPBFC_MSG_TOO_MANY: [
    'the bundle is too large for the switch',
    'split the change, or send only the difference with --arbitrator-strategy diff',
  ],
  OFPBFC_MSG_FAILED: ['the switch has refused one message of the bundle, and so applied none', 'mend that rule'],
  OFPBFC_TIMEOUT: [
    'the switch has dropped a bundle that was idle for too long',
    'open a new one, or raise bundle-idle-timeout in Open vSwitch',
  ],
  OFPBFC_BUNDLE_IN_PROGRESS: ['another bundle has locked what this changes', 'try again when that one has ended'],

  NXTTMFC_BAD_COMMAND: unsupported('this way of changing tunnel options'),
  NXTTMFC_BAD_OPT_LEN: ["the tunnel option's length is not valid", 'use a multiple of 4, up to 124'],
  NXTTMFC_BAD_FIELD_IDX: ['the switch has no tun_metadata field with this index', 'use an index from 0 to 63'],
  NXTTMFC_TABLE_FULL: ['all tunnel options together can have 256 bytes', 'remove or shorten some'],
  NXTTMFC_ALREADY_MAPPED: ['the switch has another tunnel option under this index', RECONCILE],
  NXTTMFC_DUP_ENTRY: ['another tunnel option has this class and type', 'remove that one, or use its field'],
  NXTTMFC_INVALID_TLV_DEL: OPTION_IN_USE,
};

const UNKNOWN: ErrorAdvice = ['flowkeeper does not know this error', "look it up in the switch's manual and its log"];

export const adviceText = ([meaning, fix]: ErrorAdvice): string => `${meaning}; ${fix}`;

/** Returns the error's name, followed in parentheses by its meaning and a likely fix. */
export function explainError(name: ErrorName): string {
  return `${name} (${adviceText(ADVICE[name as KnownErrorName] ?? UNKNOWN)})`;
}
