// Formats rollouts and their plans as text.

import type { Network } from '../../fleet/network.js';
import { switchLabel } from '../../fleet/network.js';
import type { ListedStep, RolloutPlanOutput } from '../../model/restconf.js';
import { changeTotals, counted, stepTitle } from '../../model/summaries.js';
import { ITEM_BREAK, onceForAlike } from './alike.js';
import { changeLines, coverageSections, reachText } from './rehearsal-lines.js';
import { nodeName } from './trace-lines.js';

export function stepSections(network: Network, steps: readonly ListedStep[]): string[][] {
  return steps.map((step) => {
    const blocks = (step.node ?? []).map(({ id = '', change = [], ...totals }) => {
      const unlisted =
        change.length > 0 ? (totals.added ?? 0) + (totals.changed ?? 0) + (totals.removed ?? 0) - change.length : 0;
      const items = change.map((each) => changeLines({ ...each, path: undefined }).join(ITEM_BREAK));
      return {
        id,
        summary: changeTotals(totals),
        items: [...items, ...(unlisted > 0 ? [`  … and ${unlisted} more`] : [])],
      };
    });
    return [stepTitle(step), ...onceForAlike(network, blocks).flat()];
  });
}

function obstacleLines(obstacle: NonNullable<RolloutPlanOutput['obstacle']>): string[] {
  const { reason, packet, before, after, fate, route, rule = [], advice } = obstacle;
  const under = (heading: string, isDone: boolean): string[] => {
    const some = rule.filter(({ done = false }) => done === isDone);
    return some.length > 0 ? [heading, ...some.flatMap(changeLines)] : [];
  };
  const example = [
    `    ${nodeName(obstacle)}: ${packet}`,
    `      before:     ${before}`,
    `      after:      ${after}`,
    `      in between: ${fate}  # ${route}`,
    ...under('This happens when these changes are done:', true),
    ...under('And these are not done yet:', false),
  ];
  return [
    `No safe plan was found: ${reason}.`,
    ...(packet === undefined ? [] : example),
    `What would help: ${advice}.`,
  ];
}

/** `unmet` holds the lines about the expectations that the new network fails. */
export function planSections(network: Network, output: RolloutPlanOutput, unmet: readonly string[]): string[][] {
  const { safe, step = [], obstacle, refused = [], packets = 0, differing = 0 } = output;
  if (refused.length > 0)
    return [
      [
        'These switches cannot be committed:',
        ...refused.map(({ id = '', reason }) => `  ${switchLabel(network, id)}: ${reason}`),
      ],
    ];
  if (unmet.length > 0) return [[...unmet], ['No plan was made, since the new network fails its expectations.']];
  if (obstacle) return [obstacleLines(obstacle)];
  const verdict = [
    `${counted(step.length, 'step')}, safe for all of ${counted(packets, 'packet')} in every mixture; ${reachText(output)}. The packets are a sample, so this is not a proof.`,
    ...(differing > 0
      ? [`${differing} of the packets end with another fate than now; a rehearsal with --network shows them.`]
      : []),
  ];
  return safe && step.length === 0
    ? [['No rule would change.']]
    : [...stepSections(network, step), verdict, ...coverageSections(output)];
}
