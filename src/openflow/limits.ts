import type { ValueOf } from './codec/layout.js';
import type { groupFeatures } from './messages/group.js';
import type { meterFeatures } from './messages/meter.js';
import type { tableFeatures } from './messages/table.js';

export type TableFeatures = ValueOf<typeof tableFeatures>;
export type GroupFeatures = ValueOf<typeof groupFeatures>;
export type MeterFeatures = ValueOf<typeof meterFeatures>;

/** What a switch says that it has. An absent part was not asked for or not answered, and says nothing. */
export interface ReportedLimits {
  readonly tableCount: number;
  /** It can do more than it lists. */
  readonly isOpenVswitch: boolean;
  /** The ids of all that it described, and the features of those that were wanted. */
  readonly tables?: { readonly ids: ReadonlySet<number>; readonly features: ReadonlyMap<number, TableFeatures> };
  readonly groups?: GroupFeatures;
  readonly meters?: MeterFeatures;
}
