import type { ValueOf } from './codec/layout.js';
import type { groupFeatures } from './messages/group.js';
import type { meterFeatures } from './messages/meter.js';
import type { tableFeatures } from './messages/table.js';

export type TableFeatures = ValueOf<typeof tableFeatures>;
export type GroupFeatures = ValueOf<typeof groupFeatures>;
export type MeterFeatures = ValueOf<typeof meterFeatures>;

/** The limits that a switch reports. An absent part was not requested or not answered, and implies nothing. */
export interface ReportedLimits {
  readonly tableCount: number;
  /** Open vSwitch supports more than it lists. */
  readonly isOpenVswitch: boolean;
  /** The ids of all tables that the switch described, and the features of the requested ones. */
  readonly tables?: { readonly ids: ReadonlySet<number>; readonly features: ReadonlyMap<number, TableFeatures> };
  readonly groups?: GroupFeatures;
  readonly meters?: MeterFeatures;
}
