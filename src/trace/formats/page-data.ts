// What the page of a timeline holds. Times are nanoseconds, and texts are places in `texts`.

export const CATEGORIES = ['handler', 'wait', 'thread', 'collective', 'rma', 'compute'] as const;

/** The columns of each table. */
export const SpanColumn = { Start: 0, End: 1, Category: 2, Name: 3 } as const;
export const MarkColumn = { Time: 0, Name: 1, Data: 2 } as const;
export const ArrowColumn = { Sent: 0, Received: 1, From: 2, To: 3, Name: 4, Bytes: 5 } as const;

/** A table is its columns, in the order of the first, and each value the difference from the one above. */
export type Table = number[][];

export interface PageData {
  readonly end: number;
  readonly texts: readonly string[];
  readonly lanes: readonly {
    readonly rank: number;
    readonly title: string;
    /** The rows of spans. No span overlaps another in its row. */
    readonly rows: readonly Table[];
    readonly marks: Table;
    /** In a wait, and not in a handler within it. */
    readonly waited: number;
  }[];
  /** From and To are places in `lanes`. */
  readonly arrows: Table;
}
