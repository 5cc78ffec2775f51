import type { Pausable } from '../../common/pausable.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import type { ChangedRule } from '../changes.js';
import { changedRules } from '../changes.js';
import type { Packet } from '../packet.js';
import type { Pipeline } from '../pipeline.js';
import type { PacketTrace } from '../tracer.js';
import { FlowIndex, type SearchExtent } from './flow-index.js';
import type { Numbering } from './numbering.js';
import type { PacketMaker } from './packet-maker.js';
import { TableViews } from './table-view.js';
import type { CopyRoute } from './walk.js';

/** The old and the new pipeline of one switch, as a search sees them. */
export class SearchedSwitch {
  readonly views: TableViews;
  private readonly changedTables: ReadonlySet<number>;

  private constructor(
    readonly changes: ReadonlyMap<RuleKey, ChangedRule>,
    readonly index: FlowIndex,
  ) {
    this.views = new TableViews(index);
    this.changedTables = new Set(index.targets.map(({ table }) => table));
  }

  static *of(before: Pipeline, after: Pipeline, numbers: Numbering, extent: SearchExtent): Pausable<SearchedSwitch> {
    const changes = changedRules(before, after);
    return new SearchedSwitch(changes, yield* FlowIndex.of(before, after, changes, numbers.separate(), extent));
  }

  /** A trace that meets no changed table is also valid for the other pipeline. */
  meetsChange({ paths }: PacketTrace): boolean {
    return paths.some(({ steps }) => steps.some((step) => 'table' in step && this.changedTables.has(step.table)));
  }
}

/** What a search runs on: one switch, or a network. Two traces have the same `text` exactly when their fates are the same. */
export interface SearchScope<Trace extends { readonly text: string }> {
  readonly extent: SearchExtent;
  readonly numbers: Numbering;
  readonly switches: ReadonlyMap<string, SearchedSwitch>;
  /** One packet maker for each switch. */
  readonly makers: ReadonlyMap<string, PacketMaker>;
  /** May return the same trace twice if the packet meets no change. */
  traceBoth(nodeId: string, packet: Packet): Promise<readonly [before: Trace, after: Trace]>;
  routesOf(trace: Trace): readonly CopyRoute[];
}
