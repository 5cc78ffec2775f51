import { fromWire, versionOfWire } from '../../openflow/codec/batch.js';
import { GroupType, MeterFlag } from '../../openflow/constants.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { Group } from '../../openflow/messages/group.js';
import type { Meter } from '../../openflow/messages/meter.js';
import type { Rule } from './rule.js';
import { flowOf, flowRule, groupRule, meterRule, sameRule } from './rule.js';

// Decides whether a switch's version of a rule is harmless: it treats every packet the same, apart from a rounded rate
// or timeout.

const TOLERANCE = 0.05;

/** Zero means "none" or "never", so it is not near any other value. */
function isNear(sent: number, kept: number): boolean {
  return sent === kept || (sent > 0 && kept > 0 && Math.abs(sent - kept) <= Math.max(1, sent * TOLERANCE));
}

function isHarmlessToFlow(sent: Flow, kept: Flow, version: number): boolean {
  const { cookie, flags, importance, idleTimeout, hardTimeout } = sent;
  return (
    isNear(idleTimeout, kept.idleTimeout) &&
    isNear(hardTimeout, kept.hardTimeout) &&
    sameRule(
      flowRule(sent, version),
      flowRule({ ...kept, cookie, flags, importance, idleTimeout, hardTimeout }, version),
    )
  );
}

/** The order of buckets matters only in a fast-failover group, and weights matter only by their ratio. */
function isHarmlessToGroup(sent: Group, kept: Group, version: number): boolean {
  const sharesOf = (group: Group): { rest: string; share: number }[] => {
    const total = group.buckets.reduce((sum, { weight }) => sum + weight, 0);
    const shares = group.buckets.map((bucket) => ({
      rest: groupRule({ ...group, buckets: [{ ...bucket, weight: 0, bucketId: undefined }] }, version).canonical,
      share: total && Math.ceil((bucket.weight * 1000) / total),
    }));
    return group.groupType === GroupType.FAST_FAILOVER
      ? shares
      : shares.sort((a, b) => (a.rest < b.rest ? -1 : a.rest > b.rest ? 1 : a.share - b.share));
  };
  const [ours, theirs] = [sharesOf(sent), sharesOf(kept)];
  return (
    ours.length === theirs.length &&
    ours.every(({ rest, share }, index) => rest === theirs[index]?.rest && isNear(share, theirs[index].share))
  );
}

/** If no burst size was asked for, the switch may choose any. */
function isHarmlessToMeter(sent: Meter, kept: Meter): boolean {
  const bands = kept.bands.map((band, index) => {
    const ours = sent.bands[index];
    if (!ours || ours.type === 'unknown' || band.type === 'unknown') return band;
    const isClose =
      isNear(ours.rate, band.rate) && (!(sent.flags & MeterFlag.BURST) || isNear(ours.burstSize, band.burstSize));
    return isClose ? { ...band, rate: ours.rate, burstSize: ours.burstSize } : band;
  });
  const optional = MeterFlag.STATS | (sent.flags & MeterFlag.BURST ? 0 : MeterFlag.BURST);
  const flags = (kept.flags & ~optional) | (sent.flags & optional);
  return sameRule(meterRule(sent), meterRule({ ...kept, flags, bands }));
}

/** Whether a switch that was sent `sentRule` may keep `keptRule` instead. */
export function isHarmlessAdjustment(sentRule: Rule, keptRule: Rule): boolean {
  const version = versionOfWire(sentRule.wire);
  const [sent, kept] = [fromWire(sentRule.canonical), fromWire(keptRule.canonical)];
  if (sentRule.key !== keptRule.key) return false;
  if (sent.type === 'flow_mod' && kept.type === 'flow_mod') return isHarmlessToFlow(sent, kept, version);
  if (sent.type === 'group_mod' && kept.type === 'group_mod') return isHarmlessToGroup(sent, kept, version);
  return sent.type === 'meter_mod' && kept.type === 'meter_mod' && isHarmlessToMeter(sent, kept);
}

/**
 * Returns a function that finds, among the unclaimed rules, a sent flow that the switch has kept under another priority
 * or match.
 */
export function alteredFlowFinder(unclaimed: Iterable<Rule>): (sent: Rule) => Rule | undefined {
  const marksOf = (rule: Rule): string[] => {
    const flow = rule.kind === 'flow' ? flowOf(rule) : undefined;
    const marks = flow
      ? [
          { ...flow, priority: 0 },
          { ...flow, match: [] },
        ]
      : [];
    return marks.map((each, index) => index + flowRule(each, versionOfWire(rule.wire)).canonical);
  };
  const byMark = new Map<string, Rule | undefined>();
  for (const rule of unclaimed) for (const mark of marksOf(rule)) byMark.set(mark, byMark.has(mark) ? undefined : rule);
  return (sent) =>
    byMark.size > 0
      ? marksOf(sent)
          .map((mark) => byMark.get(mark))
          .find(Boolean)
      : undefined;
}
