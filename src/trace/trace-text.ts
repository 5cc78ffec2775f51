import type { Rule } from '../forwarding/rules/rule.js';
import { GroupType } from '../openflow/constants.js';
import { FIELDS } from '../openflow/fields.js';
import type { Group } from '../openflow/messages/group.js';
import { Span } from '../openflow/text/span.js';
import type { Packet } from './packet.js';
import type { TunnelReadout } from './tunnel-readout.js';

// Parses the answer of `ofproto/trace`.

export interface LoadedGroup extends Group {
  readonly rule: Rule;
}

/** A pipeline on a private switch. */
export interface LoadedRules {
  /** On a private switch, each flow has a unique cookie. */
  readonly byCookie: (cookie: number) => Rule | undefined;
  readonly groups: ReadonlyMap<number, LoadedGroup>;
  readonly guards: ReadonlySet<Rule>;
  /** Rules that the instrumentation added, which are not shown as steps. */
  readonly helpers: ReadonlySet<Rule>;
  readonly readout: TunnelReadout | undefined;
  /** The `conj_id` for draw 0, if some group selects by the draw. */
  readonly firstDraw: number | undefined;
  /** Whether some rule reads the NAT bits of `ct_state`. */
  readonly readsTranslation: boolean;
  readonly refused: readonly { readonly rule: Rule; readonly error: string }[];
  readonly portOfDatapath: ReadonlyMap<number, number>;
  /** If `actions` are given, they replace the first lookup. */
  readonly trace: (packet: string, options: readonly string[], actions?: string) => Promise<string>;
}

export type TraceStep =
  | { readonly kind: 'flow'; readonly table: number; readonly rule: Rule }
  | { readonly kind: 'miss'; readonly table: number }
  /**
   * One step for each bucket taken, or one without a bucket. A select group reports its live buckets, or what the
   * datapath hashed.
   */
  | { readonly kind: 'group'; readonly group: LoadedGroup; bucket?: number; liveBuckets?: number; hashed?: string }
  | { readonly kind: 'recirculation'; readonly state: string | undefined }
  /** Open vSwitch did not execute an action. */
  | { readonly kind: 'remark'; readonly action: string; readonly text: string; readonly port: number | undefined };

/** One run through the tables. A recirculation starts another. */
export interface TracePass {
  readonly recirculation: number;
  steps: TraceStep[];
  /** The fields at the start of the pass. */
  flow: string;
  actions: string;
  /** The tunnel fields at each readout marker in the actions. */
  readonly readouts: Packet[];
  /** Why Open vSwitch gave up on the packet. */
  failure?: string;
}

const LINES =
  /^(?: *(?:(\d+)\. (?:.*, cookie (0x[\da-f]+)$)?|group:(\d+)$|bucket (\d+)$|>>+ (.*)|-> bucket \d+: (score))|recirc\((\w+)\) - .*?(?:ct_state=(\S+).*)?$|Datapath actions: (.*)|Translation failed \((.*)\)|Flow: (.*))/gm;

/** Finds the action above a remark, and the port that it was for. */
function remarkAt(text: string, index: number, remark: string): TraceStep {
  const above = text
    .slice(Math.max(0, index - 400), index - 1)
    .split('\n')
    .map((line) => line.trim());
  const action = above.findLast((line) => !/^(?:->|>>)/.test(line)) ?? '';
  const port = /(?:port is |^output:)(\d+)$/.exec(above.at(-1) ?? '')?.[1];
  return { kind: 'remark', action, text: remark, port: port === undefined ? undefined : Number(port) };
}

/** The text does not name a bucket's group, so it is assigned to the latest group that can take another bucket. */
function noteBucket(steps: TraceStep[], bucket: number): void {
  const done = new Set<LoadedGroup>();
  for (const step of steps.toReversed()) {
    if (step.kind !== 'group' || done.has(step.group)) continue;
    const { group } = step;
    if (step.bucket === undefined && step === steps.at(-1)) {
      step.bucket = bucket;
      return;
    }
    const ids = group.buckets.map(({ bucketId }, index) => bucketId ?? index);
    if (group.groupType === GroupType.ALL && ids[ids.indexOf(step.bucket ?? -1) + 1] === bucket) {
      steps.push({ kind: 'group', group, bucket });
      return;
    }
    done.add(group);
  }
}

/** Reads the field values that follow `index` in the text. */
function readoutAt(text: string, index: number, { fields }: TunnelReadout): Packet {
  const values = / is now (.*)/g;
  values.lastIndex = index;
  return new Map(
    fields.map((field) => [
      field,
      FIELDS[field].syntax.parse(Span.of(values.exec(text)?.[1] || '0'), FIELDS[field]).value,
    ]),
  );
}

function newPass(recirculation: number, steps: TraceStep[]): TracePass {
  return { recirculation, steps, flow: '', actions: '', readouts: [] };
}

export function readPasses(text: string, { byCookie, groups, helpers, readout }: LoadedRules): TracePass[] {
  let pass = newPass(0, []);
  let isInHelper = false;
  const passes = [pass];
  for (const found of text.matchAll(LINES)) {
    const [, table, cookie, groupId, bucket, remark, score, recirculation, state, actions, failure, flow] = found;
    const rule = cookie === undefined ? undefined : byCookie(Number(cookie));
    const group = groupId === undefined ? undefined : groups.get(Number(groupId));
    const last = pass.steps.at(-1);
    if (rule && helpers.has(rule)) continue;
    if (rule) pass.steps.push({ kind: 'flow', table: Number(table), rule });
    else if (table) pass.steps.push({ kind: 'miss', table: Number(table) });
    else if (readout && group?.groupId === readout.groupId) pass.readouts.push(readoutAt(text, found.index, readout));
    else if (group && !helpers.has(group.rule)) pass.steps.push({ kind: 'group', group });
    else if (bucket && !isInHelper) noteBucket(pass.steps, Number(bucket));
    else if (score && last?.kind === 'group') last.liveBuckets = (last.liveBuckets ?? 0) + 1;
    else if (remark) pass.steps.push(remarkAt(text, found.index, remark));
    else if (actions) pass.actions = actions;
    else if (failure) pass.failure = failure;
    else if (flow) pass.flow = flow;
    else if (recirculation) {
      pass = newPass(Number(recirculation), [{ kind: 'recirculation', state }]);
      passes.push(pass);
    }
    isInHelper = group !== undefined && helpers.has(group.rule);
  }
  return passes;
}

/** Returns the flows and groups that the paths pass, in order. */
export function rulesOn(paths: readonly { readonly steps: readonly TraceStep[] }[]): Rule[] {
  const rules: Rule[] = [];
  for (const { steps } of paths) {
    for (const step of steps) {
      if (step.kind === 'flow') rules.push(step.rule);
      else if (step.kind === 'group') rules.push(step.group.rule);
    }
  }
  return rules;
}
