import type { RolloutPlanOutput } from '../../model/restconf.js';
import type { ChangedRule } from '../changes.js';
import type { EndToEndTrace } from '../network/fates.js';
import { fateText } from '../network/fates.js';
import { labelsOnLinks } from '../network/labels.js';
import { TraceWording } from '../network/output.js';
import type { NetworkRehearsal } from '../network/rehearsal.js';
import type { NetworkScope } from '../network/scope.js';
import { brokenBy } from './safety.js';
import type { Hazard, OrderingProblem } from './step-search.js';
import type { SwitchChange, SwitchState } from './switch-change.js';

// Explains to the operator why no order of steps is safe.

type Obstacle = NonNullable<RolloutPlanOutput['obstacle']>;

const SHOWN_RULES = 12;
const OR_ACCEPT = 'or accept the loss, and commit without --hitless';

export const OUT_OF_BUDGET: Obstacle = {
  reason: 'the time or the memory ran out before the search had ended',
  advice: 'make the change in several smaller ones',
};
export const BREAKS_SWITCH_EXPECTATION: Obstacle = {
  reason:
    "the network needs a switch to change in several steps, and in between that fails an expectation about the switch's own outputs",
  advice: 'write that expectation with "deliver:", or leave it out',
};

function adviceFor({ entrances }: NetworkScope, before: EndToEndTrace, after: EndToEndTrace): string {
  const old = labelsOnLinks(before);
  const fresh = labelsOnLinks(after).filter((label) => !old.includes(label));
  const reused = fresh.find((label) => entrances.oldLabels.has(label));
  if (reused)
    return `the packet is to get ${reused}, which the old network uses too; go through an unused value in between, with one hitless change to it and one from it`;
  return `give the packets of the new path an unused VLAN, MPLS label or tunnel id, so that switches can tell them from those of the old one; ${OR_ACCEPT}`;
}

export async function obstacleOf(
  { probe, trace, from, to, changed, fate }: Hazard,
  { wiring, switches, mixtures }: OrderingProblem,
  scope: NetworkScope,
  list: (change: ChangedRule) => ReturnType<NetworkRehearsal['listed']>,
): Promise<Obstacle> {
  const stateOf = (nodeId: string): SwitchState => (changed.has(nodeId) ? to : from).get(nodeId) as SwitchState;
  const wording = new TraceWording(wiring, (nodeId) => stateOf(nodeId).pipeline);
  const [before, after] = await mixtures.traceOldAndNew(probe, switches);
  const changeOn = (nodeId: string): SwitchChange => switches.get(nodeId) as SwitchChange;
  const hops = [...trace.hops, ...before.hops, ...after.hops];
  const units = [...new Set(hops.flatMap(({ nodeId, traces }) => changeOn(nodeId).unitsOn(traces)))];
  const broken = brokenBy(probe, fate);
  const rules = units.flatMap((unit) =>
    unit.changes.map((change) => ({ ...list(change), done: stateOf(unit.nodeId).units.has(unit) })),
  );
  return {
    reason: broken
      ? `a packet would fail the expectation in line ${broken.line}`
      : 'a packet would have neither its old fate nor its new one',
    ...wording.switchOutput(probe.nodeId),
    packet: wording.packetText(probe),
    before: before.text,
    after: after.text,
    fate: fateText(fate),
    route: wording.routeText(fate),
    rule: rules.slice(0, SHOWN_RULES),
    advice: adviceFor(scope, before, after),
  };
}
