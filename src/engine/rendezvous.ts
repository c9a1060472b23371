/** What a launcher gives a rank. */
export interface Rendezvous {
  readonly rank: number;
  readonly size: number;
  /** The name by which the launcher knows this host, if it has one. */
  readonly host?: string;
  /** The launcher's pid, if the launcher is this process's parent. */
  readonly parent?: number;
  /** True if the launcher may let the job go on when a rank is killed. */
  readonly overlooksDeaths?: boolean;
  /** True for the stand-in of a remote rank, which only passes frames on. */
  readonly isRemote?: boolean;
  /** True for the application that has opened a job of processes. It only hands out work. */
  readonly isEmbedder?: boolean;
  /** 16 bytes that only the ranks of this job know. */
  secret(): Promise<Uint8Array>;
  /** Every rank calls this, and each gets all the values, by rank. They must survive JSON. */
  exchange<T>(value: T): Promise<T[]>;
}
