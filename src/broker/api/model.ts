import type { DataObject } from '../../yang/data/data.js';

/** The types of a set of YANG modules, as `flowkeeper types` generates them. */
export interface ModelShape {
  readonly data: object;
  readonly rpcs: Readonly<Record<string, { readonly input: object; readonly output: object }>>;
  readonly notifications: Readonly<Record<string, object>>;
}

/** The model for code that does not know its modules at compile time. */
export interface UntypedModel {
  readonly data: DataObject;
  readonly rpcs: Readonly<Record<string, { readonly input: DataObject; readonly output: DataObject }>>;
  readonly notifications: Readonly<Record<string, DataObject>>;
}
