/** The names and kinds of a node of the shipped modules, for code that has no schema. */
export interface Outline {
  /** Absent for a leaf. */
  readonly members?: ReadonlyMap<string, Outline>;
  /** The key of a list. */
  readonly key?: string;
}
