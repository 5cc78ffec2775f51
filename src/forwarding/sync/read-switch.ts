import type { Clock } from '../../common/clock.js';
import type { Wire } from '../../openflow/codec/batch.js';
import { DumpedFlow } from '../../openflow/codec/flow-bytes.js';
import { ALL_TABLES, GroupId, MeterId, Port } from '../../openflow/constants.js';
import type { Channel } from '../../switch/channel.js';
import { optional, SwitchError } from '../../switch/errors.js';
import type { Session } from '../../switch/session.js';
import { checkHeap } from '../../yang/heap.js';
import { mayBeUntagged } from '../plan/untagged.js';
import { idInKey, numberedKey, type RuleKey, startFlowKey } from '../rules/key.js';
import { cookiesDeletedWith } from '../rules/learned.js';
import {
  flowRule,
  groupRule,
  meterRule,
  type Rule,
  type RuleTable,
  sameRule,
  tunnelOptionRule,
} from '../rules/rule.js';
import { expiredUnseen } from '../state/expiry.js';
import { type Dump, type ForeignHandling, InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';

const ALL_FLOWS = {
  type: 'flow',
  tableId: ALL_TABLES,
  outPort: Port.ANY,
  outGroup: GroupId.ANY,
  cookie: 0n,
  cookieMask: 0n,
  match: [],
} as const;

function addAll(table: RuleTable, rules: readonly Rule[]): void {
  for (const rule of rules) table.set(rule.key, rule);
}

export async function readUnbundled(session: Session, into: RuleTable = new Map()): Promise<RuleTable> {
  const { channel } = session;
  const options = session.askForTunnelOptions();
  await optional(
    channel.multipart({ type: 'meter_config', meterId: MeterId.ALL }, ({ entries }) =>
      addAll(
        into,
        entries.map((meter) => meterRule(meter, channel.version)),
      ),
    ),
  );
  addAll(
    into,
    (await options()).map((option) => tunnelOptionRule(option, channel.version)),
  );
  return into;
}

/** Returns the rule that is expected under a key, if there is one. */
type ExpectedRule = (key: RuleKey) => Rule | undefined;

/** For a rule that the switch dumps in a different form than it was sent in, the flow-mod of the dumped form. */
const SHOWN_AS: WeakMap<Rule, Wire> = new WeakMap();

function isShownAs(rule: Rule, flow: DumpedFlow): boolean {
  if (flow.agreesWith(rule.wire) || flow.agreesWith(rule.canonical)) return true;
  const shown = SHOWN_AS.get(rule);
  return shown !== undefined && flow.agreesWith(shown);
}

/**
 * Returns the rule for a dumped flow. Decoding is skipped if the bytes equal an expected rule's, as sent or as dumped
 * before.
 */
export function ruleOfDumped(flow: DumpedFlow, expected: readonly ExpectedRule[]): Rule {
  const writer = startFlowKey(flow.tableId, flow.priority);
  const key = flow.writeMatchFields(writer) ? (writer.toLatin1() as RuleKey) : undefined;
  for (const ruleAt of key ? expected : []) {
    const rule = ruleAt(key as RuleKey);
    if (rule && isShownAs(rule, flow)) return rule;
  }
  const dumped = flowRule(flow.decode(), flow.version);
  const same = expected.map((ruleAt) => ruleAt(dumped.key)).find((rule) => sameRule(rule, dumped));
  if (same && dumped.key === key) SHOWN_AS.set(same, dumped.wire);
  return dumped;
}

export async function readFlows(
  channel: Channel,
  expected: readonly ExpectedRule[],
  onFlow: (rule: Rule, flow: DumpedFlow) => void,
): Promise<void> {
  await channel.undecodedMultipart(ALL_FLOWS, (data) => {
    checkHeap();
    for (const flow of DumpedFlow.allIn(data, channel.version)) onFlow(ruleOfDumped(flow, expected), flow);
  });
}

/** Reads every rule. Fails unless all of it arrives: a partial dump must never be acted on. */
async function readSwitch(session: Session, clock: Clock, expected: readonly ExpectedRule[]): Promise<Dump> {
  const { channel } = session;
  const dump: Required<Dump> = { rules: new Map(), installedAt: new Map(), repeated: new Set() };
  const flows = readFlows(channel, expected, (rule, flow) => {
    const { size } = dump.rules;
    if (dump.rules.set(rule.key, rule).size === size) dump.repeated.add(rule.key);
    if (!rule.timeouts) return;
    const { durationSec, durationNsec } = flow.counters();
    dump.installedAt.set(rule.key, clock.now() - durationSec * 1000 - durationNsec / 1e6);
  });
  const groups = channel.multipart({ type: 'group_description' }, ({ entries }) =>
    addAll(
      dump.rules,
      entries.map((group) => groupRule(group, channel.version)),
    ),
  );
  await Promise.all([flows, optional(groups), readUnbundled(session, dump.rules)]);
  return dump;
}

/**
 * Reads meters, and resolves to those that the switch reports. A single one is requested by id, because there may be
 * thousands.
 */
export async function readMeters({ channel }: Session, keys: readonly RuleKey[]): Promise<RuleTable> {
  const meters: RuleTable = new Map();
  const meterId = keys.length === 1 ? idInKey(keys[0] as RuleKey) : MeterId.ALL;
  await channel
    .multipart({ type: 'meter_config', meterId }, ({ entries }) => {
      for (const meter of entries) meters.set(numberedKey('meter', meter.meterId), meterRule(meter, channel.version));
    })
    .catch((error) => {
      if (!(error instanceof SwitchError)) throw error;
    });
  return meters;
}

/**
 * Reads the switch, and replaces harmlessly adjusted rules of `known` with what was sent. `justSent` has the keys that
 * were sent so recently that no other client can have changed them.
 */
export async function readDump(
  { session, desired, clock, untagged, deleteLearnedCookies, adjustments, formerInstalled }: WriterContext,
  known?: InstalledRules,
  justSent?: ReadonlySet<RuleKey>,
): Promise<Dump> {
  // In a window the switch still holds the known rules rather than the desired ones, so those are tried first.
  const held = (known ?? formerInstalled)?.rules;
  const dump = await readSwitch(session, clock, [(key) => held?.get(key), (key) => desired.desiredRule(key)]);
  deleteLearnedCookies.clear();
  for (const rule of dump.rules.values()) {
    if (session.isOpenVswitch && mayBeUntagged(rule.key)) untagged.add(rule.key);
    for (const cookie of cookiesDeletedWith(rule)) deleteLearnedCookies.add(cookie);
  }
  const isStale = (key: RuleKey): boolean => {
    const kept = dump.rules.get(key);
    return !sameRule(kept, adjustments.byKey.get(key)?.kept) || sameRule(kept, known?.confirmed(key));
  };
  adjustments.forget([...adjustments.byKey.keys()].filter(isStale));
  adjustments.showAsSent(dump.rules);
  for (const [key, kept] of known ? dump.rules : []) {
    const sent = known?.confirmed(key);
    if (!sent || sameRule(sent, kept) || !sameRule(sent, desired.desiredRule(key))) continue;
    if (adjustments.accept(sent, kept, justSent?.has(key) ? 'read-back' : 'later')) dump.rules.set(key, sent);
  }
  return dump;
}

/** Reads the switch, records the flows that have expired on it, and classifies its rules as ours or foreign. */
export async function readInstalled(
  context: WriterContext,
  handling: ForeignHandling,
  previous?: InstalledRules,
  justSent?: ReadonlySet<RuleKey>,
): Promise<InstalledRules> {
  const { desired, clock, ledgerUpdater, settings } = context;
  const dump = await readDump(context, previous, justSent);
  ledgerUpdater.expire(expiredUnseen(desired, dump, clock.now()));
  return InstalledRules.classify(dump, desired, settings, handling, previous);
}

/** Reads the switch for a commit. Learned flows survive only a commit that sends the difference. */
export async function readForCommit(context: WriterContext, sendsDifference: boolean): Promise<InstalledRules> {
  const installed = await readInstalled(context, 'upgrade');
  installed.releaseLearned(sendsDifference ? (key) => context.desired.desiredRule(key) : undefined);
  return installed;
}
