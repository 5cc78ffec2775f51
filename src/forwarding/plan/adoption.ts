// Converts the rules on a switch into config that asks for exactly those rules.

import { type Edit, EntryEdit } from '../../broker/commit/edit.js';
import { groupBy } from '../../common/collections.js';
import type { Pausable } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import { formatAction } from '../../openflow/actions.js';
import { versionOfWire } from '../../openflow/codec/batch.js';
import { OPENFLOW_1_5 } from '../../openflow/constants.js';
import { findUnmet } from '../../openflow/known-packet.js';
import type { Settings } from '../../settings/settings.js';
import { packed } from '../../yang/data/packed.js';
import type { DataPath } from '../../yang/data/path.js';
import { bindValue } from '../../yang/encoding/bind.js';
import { DataError } from '../../yang/errors.js';
import type { ListNode, Schema } from '../../yang/schema.js';
import { type PortName, SwitchPorts } from '../mapping/compile/switch-ports.js';
import { DEFAULT_TARGET } from '../mapping/compile/target.js';
import { withPortsByName } from '../mapping/decompile/port-names.js';
import { ruleData } from '../mapping/decompile/rule.js';
import { spellingsOf } from '../mapping/decompile/text.js';
import { canonicalFlow } from '../rules/canonical.js';
import { learnedAmong } from '../rules/learned.js';
import { flowOf, type Rule, ruleIn, ruleOfWire, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { compileEntry } from '../state/entry.js';
import { type EntryId, entryPath, freeIdFor, keyLeafOf, nodePath } from '../state/entry-id.js';
import { isExempt } from '../state/exempt.js';
import type { Dump } from '../state/installed.js';

/**
 * The result of an adoption: an edit for each rule that config can express, and a reason for each rule that it leaves.
 */
export interface Adoption {
  readonly taken: readonly { readonly rule: Rule; readonly edit: Edit }[];
  /** A rule is `atRisk` if nobody manages it, so that nothing would restore it if the switch lost it. */
  readonly left: readonly { readonly rule: Rule; readonly reason: string; readonly atRisk: boolean }[];
}

/** A missing port has a made-up number, which must not get into config. */
type AdoptedPort = PortName & { readonly isMissing: boolean };

/** The switch to adopt, and how to write its entries. */
export interface AdoptionInput {
  readonly nodeId: string;
  readonly dump: Dump;
  readonly desired: DesiredRules;
  /** Open vSwitch can hold flows that it was given in OpenFlow 1.0, and that it would refuse from us. */
  readonly isOpenVswitch: boolean;
  /** The prefix of the new flow ids. The default is `adopted`. */
  readonly idPrefix?: string;
  /** Returns the ports that a rule's entry should give by name. Without this function, entries use numbers. */
  readonly portNamesIn?: (rule: Rule) => readonly AdoptedPort[];
}

/** Yields the entries that might compile to a rule, in order of preference. */
function* candidatesFor(rule: Rule, id: EntryId, isSendable: boolean): Generator<ModelData> {
  // Open vSwitch reports a burst size for a meter that was given none, and the canonical form leaves that out.
  const asked = rule.kind === 'meter' ? ruleOfWire(rule.canonical) : rule;
  const { unmodelled, text: _, cookie_mask: __, ...leaves } = ruleData(asked);
  if (unmodelled === undefined && isSendable) yield leaves;
  for (const text of spellingsOf(rule)) yield { ...keyLeafOf(id), text };
}

/**
 * Rewrites loads as `set_field` by a round trip through OpenFlow 1.5. A load cannot name a port, and `set_field` can.
 */
const withSetFields = (rule: Rule): Rule => ruleIn(ruleIn(rule, OPENFLOW_1_5), versionOfWire(rule.wire));

function* namesFirst(
  rule: Rule,
  names: readonly AdoptedPort[],
  write: (rule: Rule) => Iterable<ModelData>,
): Generator<ModelData> {
  if (names.length > 0) yield* withPortsByName(rule, names, write);
  if (!names.some(({ isMissing }) => isMissing)) yield* write(rule);
}

/** Returns the edit that creates an entry which compiles to exactly this rule, or the reason why none does. */
function editFor(
  schema: Schema,
  node: DataPath,
  { nodeId, desired, isOpenVswitch, portNamesIn, idPrefix = 'adopted' }: AdoptionInput,
  rule: Rule,
): Edit | string {
  const target = { ...DEFAULT_TARGET, version: versionOfWire(rule.wire) };
  const flow = isOpenVswitch ? flowOf(rule) : undefined;
  const isSendable = !flow || !findUnmet(flow);
  const unmet = flow && !isSendable ? findUnmet(canonicalFlow(flow, target.version)) : undefined;
  if (unmet) return `it could not be sent again: ${formatAction(unmet.action)} needs ${unmet.needs.fix} in the match`;
  const id = freeIdFor(rule, idPrefix, (taken) => desired.entries.has(taken));
  if (desired.entries.has(id)) return 'config has an entry with its id';
  const path = entryPath(node, id);
  let reason = 'no entry of config can express it exactly';
  const names = portNamesIn?.(rule) ?? [];
  const ports = names.length > 0 ? new SwitchPorts(names) : undefined;
  for (const data of namesFirst(rule, names, (each) => candidatesFor(each, id, isSendable))) {
    try {
      const value = bindValue(schema, path, data) as ModelData;
      const { rules, problem } = compileEntry(nodeId, id, value, target, ports);
      if (problem) reason = `config would refuse it: ${problem.reason}`;
      else if (rules.length === 1 && sameRule(rules[0], rule))
        return new EntryEdit('create', path, packed(path.at(-1)?.node as ListNode, value));
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      reason = `config would refuse it: ${error.message}`;
    }
  }
  return reason;
}

export function* adoptionOf(schema: Schema, adoptee: AdoptionInput, settings: Settings): Pausable<Adoption> {
  const { dump, desired } = adoptee;
  const node = nodePath(schema, adoptee.nodeId);
  const isLearned = learnedAmong([...dump.rules.values(), ...desired.learningRules()]);
  const taken: Adoption['taken'][number][] = [];
  const left: Adoption['left'][number][] = [];
  for (const [key, rule] of dump.rules) {
    yield;
    if (sameRule(rule, desired.desiredRule(key))) continue;
    if (desired.isClaimed(key)) left.push({ rule, reason: 'config has another version of it', atRisk: false });
    else if (isExempt(settings, rule) || isLearned(rule))
      left.push({ rule, reason: 'it is exempt, or a learn action made it', atRisk: false });
    else if (dump.repeated?.has(key))
      left.push({
        rule,
        reason: 'the switch has several flows that it shows with this priority and match',
        atRisk: true,
      });
    else {
      let outcome = editFor(schema, node, adoptee, rule);
      if (typeof outcome === 'string' && adoptee.portNamesIn?.(rule).some(({ isMissing }) => isMissing))
        outcome = editFor(schema, node, adoptee, withSetFields(rule));
      if (typeof outcome === 'string') left.push({ rule, reason: outcome, atRisk: true });
      else taken.push({ rule, edit: outcome });
    }
  }
  // Also leave out the rules whose group, meter or option is not adopted. Their entries would wait, and leave the
  // switch.
  const absent = taken.flatMap(({ rule }) =>
    rule.needs.filter((key) => !dump.rules.has(key) && !desired.isClaimed(key)),
  );
  for (
    let lacking = new Set([...absent, ...left.filter(({ atRisk }) => atRisk).map(({ rule }) => rule.key)]);
    lacking.size > 0;
  ) {
    const groups = groupBy(taken.splice(0), ({ rule }) => rule.needs.some((key) => lacking.has(key)));
    for (const each of groups.get(false) ?? []) taken.push(each);
    for (const { rule } of groups.get(true) ?? [])
      left.push({
        rule,
        reason: 'it uses a group, a meter or a tunnel option that is absent or left out',
        atRisk: true,
      });
    lacking = new Set(groups.get(true)?.map(({ rule }) => rule.key));
  }
  return { taken, left };
}
