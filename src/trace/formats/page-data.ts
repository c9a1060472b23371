// What the page of a timeline holds. Times are nanoseconds, and texts are indices into `texts`.

export const CATEGORIES = ['handler', 'wait', 'thread', 'collective', 'rma', 'compute'] as const;

/** The columns of each table. */
export const SpanColumn = { Start: 0, End: 1, Category: 2, Name: 3 } as const;
export const MarkColumn = { Time: 0, Name: 1, Data: 2 } as const;
export const ArrowColumn = { Sent: 0, Received: 1, From: 2, To: 3, Name: 4, Bytes: 5 } as const;

/**
 * A table as an array of columns. Its rows are sorted by the first column, and each value is stored
 * as the difference from the one above.
 */
export type DeltaTable = number[][];

export interface PageData {
  readonly end: number;
  readonly texts: readonly string[];
  readonly lanes: readonly {
    readonly rank: number;
    readonly title: string;
    /** The rows of spans. No span overlaps another in its row. */
    readonly rows: readonly DeltaTable[];
    readonly marks: DeltaTable;
    /** The time spent in waits, less that of the handlers that ran within them. */
    readonly waited: number;
  }[];
  /** From and To are indices into `lanes`. */
  readonly arrows: DeltaTable;
}
