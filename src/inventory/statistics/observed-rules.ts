import { ruleData } from '../../forwarding/mapping/decompile/rule.js';
import { type RuleKey, tableInKey } from '../../forwarding/rules/key.js';
import { type Rule, type RuleKind, sameRule } from '../../forwarding/rules/rule.js';
import { partOf, ruleOf } from '../../forwarding/state/desired.js';
import { parseId } from '../../forwarding/state/entry-id.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { ModelData } from '../../model/data.js';
import { restoreWrittenLengths } from './written-lengths.js';

type RulesByKey = ReadonlyMap<RuleKey, Rule>;

const NO_RULES: RulesByKey = new Map();

/**
 * The best knowledge of the rules on a switch: those that its writer has had confirmed, overlaid with the differences
 * that a poll found. A poll's finding is dropped as soon as the writer has newer knowledge of that key.
 */
export class ObservedRules {
  private base: RulesByKey = NO_RULES;
  private findings: Map<
    RuleKey,
    { readonly kind: RuleKind; readonly seen: Rule | undefined; readonly over: Rule | undefined }
  > = new Map();
  private aliens: number = 0;

  constructor(private readonly writer: SwitchWriter) {}

  get(key: RuleKey): Rule | undefined {
    const confirmed = this.confirmed().get(key);
    const finding = this.findings.size > 0 ? this.findings.get(key) : undefined;
    return finding && finding.over === confirmed ? finding.seen : confirmed;
  }

  all(kind: RuleKind): Rule[] {
    const confirmed = this.confirmed();
    const keys = [...confirmed.keys(), ...[...this.findings.keys()].filter((key) => !confirmed.has(key))];
    return keys.map((key) => this.get(key)).filter((rule): rule is Rule => rule?.kind === kind);
  }

  /** Converts a rule to inventory data. The caller adds a flow's id. */
  dataOf(rule: Rule): ModelData {
    const data = ruleData(rule);
    const entry = this.writer.desired.activeEntry(rule.key);
    if (entry && sameRule(rule, ruleOf(entry, rule.key))) restoreWrittenLengths(data, entry);
    return data;
  }

  /** Records one rule of a dump. */
  saw(rule: Rule): void {
    const over = this.confirmed().get(rule.key);
    if (!sameRule(rule, over)) this.findings.set(rule.key, { kind: rule.kind, seen: rule, over });
    else if (this.findings.size > 0) this.findings.delete(rule.key);
  }

  /** Records that a dump of one kind is complete, so the rules that it lacked are gone. */
  sawOnly(kind: RuleKind, present: Pick<ReadonlySet<RuleKey>, 'has'>): void {
    const confirmed = this.confirmed();
    const { flowIds } = this.writer;
    for (const [key, finding] of this.findings)
      if (finding.kind === kind && !present.has(key)) this.findings.delete(key);
    for (const [key, over] of confirmed)
      if (over.kind === kind && !present.has(key)) this.findings.set(key, { kind, seen: undefined, over });
    for (const key of kind === 'flow' ? flowIds.keys() : []) if (!present.has(key)) flowIds.delete(key);
  }

  forgetFindings(): void {
    this.findings = new Map();
  }

  /** Lists where the last dump of a kind differed from the writer's knowledge. */
  differences(kind: RuleKind): [RuleKey, Rule | undefined][] {
    return [...this.findings].flatMap(([key, finding]) => (finding.kind === kind ? [[key, finding.seen]] : []));
  }

  /**
   * Returns the id that config or an RPC gave a flow, or else an alien id that stays the same while the flow exists.
   */
  idOf(key: RuleKey): string {
    const { desired, flowIds } = this.writer;
    const active = desired.activeEntry(key);
    const successor = active ? undefined : desired.successorOf(key);
    const entry = active ?? (successor?.rules.some((rule) => this.get(rule.key)) ? undefined : successor);
    if (entry) {
      const { flowId } = parseId(entry.id);
      return partOf(entry, key) > 0 ? `${flowId}#tagged` : flowId;
    }
    if (!flowIds.has(key)) flowIds.set(key, this.alienId(key));
    return flowIds.get(key) as string;
  }

  alienId(key: RuleKey): string {
    return `#UF$TABLE*${tableInKey(key)}-${++this.aliens}`;
  }

  private confirmed(): RulesByKey {
    const latest = this.writer.installedRules ?? NO_RULES;
    if (latest !== this.base) {
      this.base = latest;
      this.findings = new Map();
    }
    return latest;
  }
}
