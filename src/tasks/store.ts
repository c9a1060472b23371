// Each rank's main thread stores the values of shared objects that workers have published. A value
// is sent to another rank only when a task there reads it, and at most once.

export interface Version {
  readonly id: string;
  /** The rank and the worker that published the value. */
  readonly rank: number;
  readonly worker: number;
}

export type StoreNote =
  | readonly ['value', version: Version, value: unknown]
  | readonly ['send', version: Version, to: number]
  | readonly ['drop', version: Version];

interface StoredValue {
  value: unknown;
  /** The callbacks that wait for the value. Undefined once it has arrived. */
  waiters: ((value: unknown) => void)[] | undefined;
  /** The other ranks to which this rank has sent the value. */
  readonly copies: Set<number>;
}

export class Store {
  /**
   * How many values this store has sent to other ranks. `peak` is the most that it has held at
   * once.
   */
  transfers = 0;
  peak = 0;
  private readonly entries = new Map<string, StoredValue>();

  constructor(
    private readonly rank: number,
    private readonly tell: (rank: number, note: StoreNote) => void,
    private readonly onDrop: (version: Version) => void,
  ) {}

  take(note: StoreNote): void {
    if (note[0] === 'value') this.put(note[1], note[2]);
    else if (note[0] === 'send') this.send(note[1], note[2]);
    else this.drop(note[1]);
  }

  get(version: Version, then: (value: unknown) => void): void {
    const isNew = !this.entries.has(version.id);
    const { value, waiters } = this.entryOf(version);
    if (!waiters) return then(value);
    waiters.push(then);
    if (isNew && version.rank !== this.rank) this.tell(version.rank, ['send', version, this.rank]);
  }

  private entryOf({ id }: Version): StoredValue {
    const { entries } = this;
    if (!entries.has(id)) entries.set(id, { value: undefined, waiters: [], copies: new Set() });
    this.peak = Math.max(this.peak, entries.size);
    return entries.get(id)!;
  }

  private put(version: Version, value: unknown): void {
    const entry = this.entryOf(version);
    const { waiters = [] } = entry;
    [entry.value, entry.waiters] = [value, undefined];
    for (const waiter of waiters) waiter(value);
  }

  private send(version: Version, to: number): void {
    const { copies } = this.entryOf(version);
    if (to === this.rank || copies.has(to)) return;
    copies.add(to);
    this.transfers++;
    this.get(version, (value) => this.tell(to, ['value', version, value]));
  }

  private drop(version: Version): void {
    for (const rank of this.entries.get(version.id)?.copies ?? [])
      this.tell(rank, ['drop', version]);
    this.entries.delete(version.id);
    this.onDrop(version);
  }
}
