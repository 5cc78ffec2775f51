// The plan that `diff --out` saves and `apply` executes: the files, the flags, the base revision and the changes.

import { writeFile } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../common/text.js';
import { type Network, switchLabel } from '../../fleet/network.js';
import { PLAN_SIGNS } from '../../model/summaries.js';
import { CommandError, Exit } from '../support/exit.js';
import type { OwnerOptions } from '../support/owners.js';
import type { NodePlan } from '../support/plans.js';
import { SourceFile } from './diagnostics.js';
import type { Document, DocumentOptions } from './document.js';

const FORMAT = 1;
/** The marker may be anywhere, because a tool may have sorted the members. */
const isPlan = ({ text }: SourceFile): boolean => /^\s*\{/.test(text) && /"flowkeeper-plan"\s*:/.test(text);
const SHOWN_DIFFERENCES = 20;
const FLAGS = { node: '--node', prune: '--prune', owner: '--owner', takeOver: '--take-over' } as const;

export type PlanFlags = Pick<DocumentOptions & OwnerOptions, keyof typeof FLAGS>;

/** The changes for each node id, as lines of a diff. */
type SwitchChanges = Readonly<Record<string, readonly string[]>>;

export interface SavedPlan {
  readonly 'flowkeeper-plan': number;
  readonly revision: string;
  readonly flags: PlanFlags;
  readonly changes: SwitchChanges;
  readonly network?: unknown;
  readonly files: readonly { readonly name: string; readonly text: string }[];
}

function changesOf(plans: readonly NodePlan[]): SwitchChanges {
  const lineOf = ({ action = 'add', rule, previous }: NonNullable<NodePlan['change']>[number]): string =>
    `${PLAN_SIGNS[action]} ${rule}${previous ? `  # was ${previous}` : ''}`;
  return Object.fromEntries(plans.flatMap(({ id, change }) => (change?.length ? [[id, change.map(lineOf)]] : [])));
}

/** Returns a value as it would read back from a JSON file. */
const asJson = (value: unknown): unknown => value && JSON.parse(JSON.stringify(value));

export async function savePlan(
  file: string,
  { sources, networkChanges }: Document,
  { node, prune, owner, takeOver }: PlanFlags,
  { revision, plans }: { readonly revision: string | undefined; readonly plans: readonly NodePlan[] },
): Promise<void> {
  if (revision === undefined)
    throw new CommandError('the controller runs a release without saved plans; upgrade it first');
  const plan: SavedPlan = {
    'flowkeeper-plan': FORMAT,
    revision,
    flags: { node, prune, owner, takeOver },
    changes: changesOf(plans),
    network: networkChanges,
    files: sources.map(({ name, text }) => ({ name, text })),
  };
  await writeFile(file, `${JSON.stringify(plan, undefined, 2)}\n`).catch((error) => {
    throw new CommandError(`cannot write ${file}: ${messageOf(error)}`);
  });
}

function isWellFormed({ revision, flags, changes, files }: Partial<SavedPlan>): boolean {
  const areTexts = (list: unknown): boolean => Array.isArray(list) && list.every((each) => typeof each === 'string');
  const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
  return (
    /^\d+$/.test(String(revision)) &&
    isObject(flags) &&
    areTexts(flags.node ?? []) &&
    areTexts([flags.owner ?? '']) &&
    [flags.prune, flags.takeOver].every((flag) => typeof (flag ?? false) === 'boolean') &&
    isObject(changes) &&
    Object.values(changes).every(areTexts) &&
    Array.isArray(files) &&
    files.every((each) => areTexts([each?.name, each?.text]))
  );
}

/** Returns undefined unless one of the files is a plan. A plan stores its flags, so any flag in `given` must match. */
export function savedPlanIn(sources: readonly SourceFile[], given: PlanFlags): SavedPlan | undefined {
  const file = sources.find(isPlan);
  if (!file) return undefined;
  if (sources.length > 1)
    throw new CommandError(`${file.name} is a saved plan, and cannot be combined with other files`, Exit.USAGE);
  let plan: Partial<SavedPlan> = {};
  try {
    plan = JSON.parse(file.text);
  } catch (error) {
    throw new CommandError(`${file.name}: this saved plan is damaged: ${messageOf(error)}`);
  }
  if (plan['flowkeeper-plan'] !== FORMAT)
    throw new CommandError(`${file.name}: this saved plan has a format that this release does not know`);
  if (!isWellFormed(plan))
    throw new CommandError(`${file.name}: this saved plan is damaged; make it again with diff --out`);
  for (const [name, flag] of Object.entries(FLAGS) as [keyof PlanFlags, string][])
    if (given[name] !== undefined && !isDeepStrictEqual(given[name], plan.flags?.[name]))
      throw new CommandError(
        `${file.name} was not saved with this ${flag}; a saved plan needs no such flag`,
        Exit.USAGE,
      );
  return plan as SavedPlan;
}

export const sourcesOf = ({ files }: SavedPlan): SourceFile[] =>
  files.map(({ name, text }) => new SourceFile(name, text));

/** Lists how the changes that the plan's files would make now differ from the saved changes. */
export function differencesFrom(
  saved: SavedPlan,
  { network, networkChanges }: { readonly network: Network; readonly networkChanges: unknown },
  plans: readonly NodePlan[],
): string[] {
  const now = changesOf(plans);
  const lacking = (lines: SwitchChanges, others: SwitchChanges, remark: string): string[] =>
    Object.entries(lines).flatMap(([id, own]) => {
      const known = new Set(others[id]);
      return own.flatMap((line) => (known.has(line) ? [] : `${switchLabel(network, id)}: ${remark}: ${line}`));
    });
  const all = [
    ...lacking(now, saved.changes, 'not in the plan'),
    ...lacking(saved.changes, now, 'in the plan, but no longer so'),
    ...(isDeepStrictEqual(asJson(networkChanges), saved.network) ? [] : ['the network would change in another way']),
  ];
  const unlisted = all.length - SHOWN_DIFFERENCES;
  return [...all.slice(0, SHOWN_DIFFERENCES), ...(unlisted > 0 ? [`… and ${unlisted} more`] : [])];
}
