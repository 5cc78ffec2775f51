import type { Pausable } from '../../common/pausable.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import { storedRule } from '../../forwarding/rules/rule.js';
import type { Wire } from '../../openflow/codec/batch.js';
import type { Pipeline, RuleOrigin } from '../pipeline.js';

const RULES_PER_BLOCK = 500;

/**
 * A pipeline as plain data, for another process or member. A few long strings are much cheaper to send than many
 * objects.
 */
export interface PackedPipeline extends Omit<Pipeline, 'rules' | 'entryOf'> {
  readonly blocks: readonly RuleBlock[];
}

interface RuleBlock {
  /** The rules' messages, concatenated and in base64. */
  readonly wires: string;
  /** JSON, with the `RuleOrigin` of each rule or null. */
  readonly origins: string;
}

export function* packPipeline({ rules, entryOf, ...settings }: Pipeline): Pausable<PackedPipeline> {
  const blocks: RuleBlock[] = [];
  for (let start = 0; start < rules.length; start += RULES_PER_BLOCK) {
    const some = rules.slice(start, start + RULES_PER_BLOCK);
    const wires = Buffer.from(some.map(({ wire }) => wire).join(''), 'latin1').toString('base64');
    yield void blocks.push({ wires, origins: JSON.stringify(some.map((rule) => entryOf(rule) ?? null)) });
  }
  return { ...settings, blocks };
}

function* wiresIn(block: string): Generator<Wire> {
  const bytes = Buffer.from(block, 'base64');
  for (let start = 0; start < bytes.length; ) {
    const end = start + bytes.readUInt16BE(start + 2);
    yield bytes.toString('latin1', start, end) as Wire;
    start = end;
  }
}

/** Decodes each rule once for all pipelines of a job and of the next job. */
export class PipelineUnpacker {
  private rules: Map<Wire, Rule> = new Map();
  private earlierRules: ReadonlyMap<Wire, Rule> = new Map();

  nextJob(): void {
    [this.earlierRules, this.rules] = [this.rules, new Map()];
  }

  *unpack({ blocks, ...settings }: PackedPipeline): Pausable<Pipeline> {
    const rules: Rule[] = [];
    const origins = new Map<Rule, RuleOrigin>();
    for (const block of blocks) {
      const given: (RuleOrigin | null)[] = JSON.parse(block.origins);
      for (const [index, wire] of [...wiresIn(block.wires)].entries()) {
        const rule = this.rules.get(wire) ?? this.earlierRules.get(wire) ?? storedRule(wire);
        this.rules.set(rule.wire, rule);
        rules.push(rule);
        if (given[index]) origins.set(rule, given[index]);
      }
      yield;
    }
    // A private switch that is reused from an earlier job, or shared by equal pipelines, may hold other objects for the
    // same rules.
    const known = this.rules;
    return { ...settings, rules, entryOf: (rule) => origins.get(known.get(rule.wire) ?? rule) };
  }
}
