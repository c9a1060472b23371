/** All that a thread needs to use a window. The lists are by rank in its group. */
export interface WindowShape {
  readonly kind: number;
  readonly rank: number;
  readonly members: readonly number[];
  readonly lengths: readonly number[];
  /** Each part's number on its own rank. */
  readonly parts: readonly number[];
  /** By member: the number of its part on this rank, if it is mapped here. */
  readonly mapped: readonly (number | undefined)[];
}
