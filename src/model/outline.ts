/** The names and kinds of a node of the shipped modules, for code that has no schema at hand. */
export interface Outline {
  /** Absent for a leaf. */
  readonly members?: ReadonlyMap<string, Outline>;
  /** Of a list. */
  readonly key?: string;
}
