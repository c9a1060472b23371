/** All that a thread needs to use a window. The lists are by rank in its group. */
export interface WindowShape {
  readonly kind: number;
  readonly rank: number;
  readonly members: readonly number[];
  readonly lengths: readonly number[];
  /** The number by which each member's addon knows that member's part. */
  readonly parts: readonly number[];
  /** The number by which this rank's addon knows each member's part, if that is mapped here. */
  readonly mapped: readonly (number | undefined)[];
}
