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
 * The rules that a switch holds, by the latest evidence: what its writer has had confirmed, and over that whatever a
 * poll found to be otherwise. A poll's finding lapses as soon as the writer knows better.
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

  /** A rule as the inventory shows it. A flow still lacks its id. */
  dataOf(rule: Rule): ModelData {
    const data = ruleData(rule);
    const entry = this.writer.desired.activeEntry(rule.key);
    if (entry && sameRule(rule, ruleOf(entry, rule.key))) restoreWrittenLengths(data, entry);
    return data;
  }

  /** Notes one rule of a dump. */
  saw(rule: Rule): void {
    const over = this.confirmed().get(rule.key);
    if (!sameRule(rule, over)) this.findings.set(rule.key, { kind: rule.kind, seen: rule, over });
    else if (this.findings.size > 0) this.findings.delete(rule.key);
  }

  /** Notes that a dump of one kind is complete, and so that what it lacked is gone. */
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

  /** Where the last dump of a kind differed from what the writer knows. */
  differences(kind: RuleKind): [RuleKey, Rule | undefined][] {
    return [...this.findings].flatMap(([key, finding]) => (finding.kind === kind ? [[key, finding.seen]] : []));
  }

  /** The id that config or an RPC gave a flow, or else an alien one that it keeps for as long as it is there. */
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
