import type { Rule } from '../forwarding/rules/rule.js';
import { GroupType } from '../openflow/constants.js';
import type { Group } from '../openflow/messages/group.js';

// Reading the answer of `ofproto/trace`.

export interface LoadedGroup extends Group {
  readonly rule: Rule;
}

/** A pipeline on a private switch. */
export interface LoadedRules {
  /** There each flow has a cookie of its own. */
  readonly byCookie: (cookie: number) => Rule | undefined;
  readonly groups: ReadonlyMap<number, LoadedGroup>;
  readonly guards: ReadonlySet<Rule>;
  readonly refused: readonly { readonly rule: Rule; readonly error: string }[];
  readonly portOfDatapath: ReadonlyMap<number, number>;
  readonly trace: (packet: string, options: readonly string[]) => Promise<string>;
}

export type TraceStep =
  | { readonly kind: 'flow'; readonly table: number; readonly rule: Rule }
  | { readonly kind: 'miss'; readonly table: number }
  /** One for each bucket that is taken, or one without a bucket. */
  | { readonly kind: 'group'; readonly group: LoadedGroup; bucket?: number }
  | { readonly kind: 'recirculation'; readonly state: string | undefined }
  /** Open vSwitch has not done what an action says. */
  | { readonly kind: 'remark'; readonly action: string; readonly text: string; readonly port: number | undefined };

/** One run through the tables. A recirculation starts another. */
export interface TracePass {
  readonly recirculation: number;
  readonly steps: TraceStep[];
  actions: string;
  /** Why Open vSwitch has given up on the packet. */
  failure?: string;
  /** Another hash may take it elsewhere. */
  isHashed?: boolean;
}

const LINES =
  /^(?: *(?:(\d+)\. (?:.*, cookie (0x[\da-f]+)$)?|group:(\d+)$|bucket (\d+)$|>>+ (.*))|recirc\((\w+)\) - .*?(?:ct_state=(\S+).*)?$|Datapath actions: (.*)|Translation failed \((.*)\)|Megaflow: [^,]*,(dp_hash)=)/gm;

/** The action above a remark, and the port that it was for. */
function remarkAt(text: string, index: number, remark: string): TraceStep {
  const above = text
    .slice(Math.max(0, index - 400), index - 1)
    .split('\n')
    .map((line) => line.trim());
  const action = above.findLast((line) => !/^(?:->|>>)/.test(line)) ?? '';
  const port = /(?:port is |^output:)(\d+)$/.exec(above.at(-1) ?? '')?.[1];
  return { kind: 'remark', action, text: remark, port: port === undefined ? undefined : Number(port) };
}

/** The text does not say whose bucket it is: it is the latest group's that can take one more. */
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

export function readPasses(text: string, { byCookie, groups }: LoadedRules): TracePass[] {
  let pass: TracePass = { recirculation: 0, steps: [], actions: '' };
  const passes = [pass];
  for (const found of text.matchAll(LINES)) {
    const [, table, cookie, groupId, bucket, remark, recirculation, state, actions, failure, hash] = found;
    const rule = cookie === undefined ? undefined : byCookie(Number(cookie));
    const group = groupId === undefined ? undefined : groups.get(Number(groupId));
    if (rule) pass.steps.push({ kind: 'flow', table: Number(table), rule });
    else if (table) pass.steps.push({ kind: 'miss', table: Number(table) });
    else if (group) pass.steps.push({ kind: 'group', group });
    else if (bucket) noteBucket(pass.steps, Number(bucket));
    else if (remark) pass.steps.push(remarkAt(text, found.index, remark));
    else if (actions) pass.actions = actions;
    else if (failure) pass.failure = failure;
    else if (hash) pass.isHashed = true;
    else if (recirculation) {
      pass = { recirculation: Number(recirculation), steps: [{ kind: 'recirculation', state }], actions: '' };
      passes.push(pass);
    }
  }
  return passes;
}
