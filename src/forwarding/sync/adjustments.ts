import type { Broker } from '../../broker/api/broker.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { ModelData } from '../../model/data.js';
import { itemsIn } from '../../model/data.js';
import type { Wire } from '../../openflow/codec/batch.js';
import type { DataPath } from '../../yang/data/path.js';
import { descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { isHarmlessAdjustment } from '../rules/adjustment.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule, RuleTable } from '../rules/rule.js';
import { flowOf, ruleOfWire, sameRule } from '../rules/rule.js';
import { storedKey } from '../state/ledger.js';

const ADJUSTMENTS = 'flowkeeper-ledger:adjustments';

interface Adjustment {
  readonly sent: Rule;
  readonly kept: Rule;
}

const stored = ({ wire }: Rule): string => Buffer.from(wire, 'latin1').toString('base64');
const ruleFrom = (text: unknown): Rule => ruleOfWire(Buffer.from(String(text), 'base64').toString('latin1') as Wire);

/**
 * The rules that one switch keeps in a harmlessly different form, such as a meter with a rounded rate.
 *
 * Every dump replaces the kept form with the sent one, so the planner never sees a difference. Each connection has its
 * own instance, loaded from the ledger. Adjustments are stored because a new connection would otherwise take a rounded
 * rate for an edit that never arrived.
 */
export class Adjustments {
  readonly byKey: Map<RuleKey, Adjustment> = new Map();
  private readonly path: DataPath;

  constructor(
    private readonly broker: Broker,
    nodeId: string,
  ) {
    this.path = descend(parsePath(broker.schema, ADJUSTMENTS), 'switch', nodeId);
    for (const record of itemsIn(valueAt(broker.config.root, this.path) as ModelData | undefined, 'adjusted')) {
      const sent = ruleFrom(record.sent);
      this.byKey.set(sent.key, { sent, kept: ruleFrom(record.kept) });
    }
  }

  /** Returns the adjusted form in which the switch keeps a rule, or undefined if it is not adjusted. */
  keptOf(sent: Rule): Rule | undefined {
    const known = this.byKey.get(sent.key);
    return known && sameRule(known.sent, sent) ? known.kept : undefined;
  }

  /** Replaces each known adjusted rule in a dump with the rule that was sent. */
  showAsSent(rules: RuleTable): void {
    for (const [key, { sent, kept }] of this.byKey) if (sameRule(kept, rules.get(key))) rules.set(key, sent);
  }

  /**
   * Records `kept` as an adjustment of `sent` if it is harmless, and returns whether it is. In a `later` read another
   * client may have made the change. A meter is then not accepted, because meters are always read back at once, and
   * neither is a flow with a different cookie.
   */
  accept(sent: Rule, kept: Rule, when: 'read-back' | 'later'): boolean {
    if (sameRule(this.keptOf(sent), kept)) return true;
    if (when === 'later' && (sent.kind === 'meter' || flowOf(sent)?.cookie !== flowOf(kept)?.cookie)) return false;
    if (!isHarmlessAdjustment(sent, kept)) return false;
    this.byKey.set(sent.key, { sent, kept });
    const rule = storedKey(sent.key);
    const value = { rule, sent: stored(sent), kept: stored(kept) };
    this.write({ operation: 'replace', path: descend(this.path, 'adjusted', rule), value });
    return true;
  }

  /** Forgets the adjustments of keys whose rule has been sent again, or that the switch now keeps as sent. */
  forget(keys: Iterable<RuleKey>): void {
    for (const key of this.byKey.size > 0 ? keys : []) {
      if (!this.byKey.delete(key)) continue;
      this.write({
        operation: 'remove',
        path: this.byKey.size > 0 ? descend(this.path, 'adjusted', storedKey(key)) : this.path,
      });
    }
  }

  private write(edit: Edit): void {
    this.broker.config.post((draft) => draft.apply([edit]));
  }
}
