import type { Network } from '../../fleet/network.js';
import type { PreviewOutput, RpcInput } from '../../model/restconf.js';
import { counted, entryLabel, NOT_ATOMIC, PLAN_SIGNS, planTotals, switchRef } from '../../model/summaries.js';
import { ITEM_BREAK, onceForAlike, type SwitchBlock } from './alike.js';
import { Exit } from './exit.js';
import { type Report, sections } from './output.js';
import type { Remote } from './remote.js';
import { removedTrafficLines } from './removed-traffic.js';
import { askEach } from './switches.js';

export type NodePlan = PreviewOutput & { readonly id?: string; readonly error?: string };

const SHOWN_WARNINGS = 20;

/** Shows the rule in config above the version that the switch is forwarding with. */
export function versionLines({ rule, forwarding }: { rule?: string; forwarding?: string }, indent: string): string[] {
  const labelled = (label: string, text: string | undefined): string[] =>
    text?.split('\n').map((line) => indent + label + line) ?? [];
  return [...labelled('config:     ', rule), ...labelled('forwarding: ', forwarding)];
}

/** Each item is a group of lines that belong together. */
function changeItems({
  change = [],
  blocked = [],
  added = 0,
  changed = 0,
  removed = 0,
  'left-out': leftOut = [],
  foreign = [],
}: NodePlan): string[][] {
  const unlisted = added + changed + removed - change.length;
  return [
    ...change.map(({ action = 'add', rule, previous }) => [
      `  ${PLAN_SIGNS[action]} ${rule}`,
      ...(previous ? [`    was ${previous}`] : []),
    ]),
    ...(unlisted > 0 ? [[`  … and ${unlisted} more`]] : []),
    ...blocked.map((each) => [
      `  ! ${entryLabel(each.path)} is ${each.state}: ${each.reason}`,
      ...versionLines(each, '    '),
    ]),
    ...[...leftOut, ...foreign].map(({ rule, reason }) => [`  = ${rule}  # stays: ${reason}`]),
  ];
}

export function warningLines({ warning = [], warnings = 0 }: Pick<NodePlan, 'warning' | 'warnings'>): string[] {
  const shown = warning.slice(0, SHOWN_WARNINGS);
  return [
    ...shown.map(({ path, text }) => `warning: ${entryLabel(path)}: ${text}`),
    ...(warnings > shown.length ? [`… and ${counted(warnings - shown.length, 'more warning')}`] : []),
  ];
}

interface PlanStyle {
  /** Returns text to append to a switch's heading. */
  readonly remark?: (plan: NodePlan) => string;
  readonly listsWarnings?: boolean;
}

/** `needsAttention` decides the exit code. */
export function planReport(
  network: Network,
  plans: readonly NodePlan[],
  ifNone: string,
  needsAttention: (plan: NodePlan) => boolean,
  { remark = () => '', listsWarnings = true }: PlanStyle = {},
): Report {
  const itemsOf = (plan: NodePlan): string[] => [
    ...(plan['mass-removal'] ? [`  ! warning: ${plan['mass-removal']}`] : []),
    ...(plan.atomic === false ? [`  ! warning: the commit is ${NOT_ATOMIC}`] : []),
    ...changeItems(plan).map((lines) => lines.join(ITEM_BREAK)),
    ...(listsWarnings ? warningLines(plan).map((line) => `  ${line}`) : []),
  ];
  const blockOf = (plan: NodePlan): SwitchBlock => ({
    id: String(plan.id),
    summary: plan.error || planTotals(plan) + remark(plan),
    items: plan.error ? [] : itemsOf(plan),
  });
  const unremarkable = plans.some(needsAttention) ? Exit.ATTENTION : Exit.OK;
  return {
    json: { node: plans },
    network,
    isDiff: true,
    lines: () =>
      plans.length > 0
        ? sections(...onceForAlike(network, plans.map(blockOf)), removedTrafficLines(network, plans))
        : [ifNone],
    exitCode: plans.some(({ error }) => error) ? Exit.FAILED : unremarkable,
  };
}

/** Asks the controller to read each switch and compare it with config. */
export function previewsOf(
  remote: Remote,
  nodeIds: readonly string[],
  input: RpcInput<'flowkeeper:preview'>,
): Promise<NodePlan[]> {
  return askEach(remote, 'reading', nodeIds, (id) =>
    remote.restconf.call('flowkeeper:preview', { ...switchRef(id), ...input }),
  );
}
