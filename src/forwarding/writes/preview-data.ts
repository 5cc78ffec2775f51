// Converts previews and entry states to the shapes of module `flowkeeper`.

import { mapPausing, type Pausable } from '../../common/pausable.js';
import { listOf, type ModelData } from '../../model/data.js';
import { type DataPath, formatPath } from '../../yang/data/path.js';
import { boundedList } from '../../yang/heap.js';
import type { EntryStatus } from '../plan/entry-status.js';
import type { ForeignRule } from '../plan/foreign.js';
import type { RuleChange } from '../plan/plan.js';
import { actionOf, type Preview } from '../plan/preview.js';
import { formatRule, type Rule } from '../rules/rule.js';
import { withPortNames } from '../state/entry.js';
import { entryPath } from '../state/entry-id.js';
import type { FlowRates } from '../state/flow-rates.js';
import { type ChangeFilter, pageOfChanges } from './change-page.js';
import { removedTrafficData } from './removed-traffic.js';
import { WarningList } from './warning-list.js';

export function entryStatusData(node: DataPath, { entry, state, reason, forwarding }: EntryStatus): ModelData {
  const versions = forwarding && {
    rule: entry.rules.map((rule) => withPortNames(entry, formatRule(rule))).join('\n') || undefined,
    forwarding: forwarding.map(formatRule).join('\n'),
  };
  return { path: formatPath(entryPath(node, entry.id)), state, reason, ...versions };
}

function changeData(node: DataPath, change: RuleChange, order: number): ModelData {
  const { kind, rule, previous, entry } = change;
  return {
    order,
    action: actionOf(change),
    kind,
    path: entry && formatPath(entryPath(node, entry.id)),
    rule: entry && rule ? withPortNames(entry, formatRule(rule)) : formatRule((rule ?? previous) as Rule),
    previous: rule && previous && formatRule(previous),
  };
}

export function foreignRulesData(rules: readonly ForeignRule[]): ModelData[] {
  return boundedList(rules, ({ rule, reason }) => ({ rule: formatRule(rule), reason }));
}

/** Returns a preview in the shape of grouping `plan` of module `flowkeeper`. */
export function* previewData(
  node: DataPath,
  preview: Preview,
  rates: FlowRates | undefined,
  filter: ChangeFilter = {},
): Pausable<ModelData> {
  const { changes, blocked, warnings } = preview;
  const { offset = 0, limit } = filter;
  const { page, found } = yield* pageOfChanges(changes, filter);
  const items = yield* mapPausing(page, (change, index) => changeData(node, change, offset + index + 1));
  const count = (action: string): number => changes.filter((change) => actionOf(change) === action).length;
  return {
    added: count('add'),
    changed: count('change'),
    removed: count('remove'),
    'learned-removed': preview.learnedRemoved?.length || undefined,
    'removed-traffic': yield* removedTrafficData(changes, rates),
    'mass-removal': preview.massRemoval,
    ...new WarningList(limit).add(warnings).data(node),
    found,
    change: listOf('order', items),
    blocked: listOf(
      'path',
      boundedList(blocked.slice(0, limit), (status) => entryStatusData(node, status)),
    ),
  };
}
