import { Fifo } from '../base/fifo.js';

export const ANY_SOURCE = -1;
export const ANY_TAG = Infinity;

export interface MatchEntry {
  readonly source: number;
  readonly tag: number;
  /** The entry's place in the order of arrival while it is queued, and otherwise -1. */
  order: number;
}

/**
 * Waiting messages, or waiting receives, in order. The oldest match is found in constant time.
 *
 * The front usually matches, so the index is built only once it does not. Removal only marks an
 * entry; the lists shed it when it reaches their front, or when most of what they hold is dead.
 */
export class MatchQueue<T extends MatchEntry> {
  size = 0;
  private readonly all = new Fifo<T>();
  private index: Map<number, Map<number, Fifo<T>>> | undefined = undefined;
  private added = 0;
  private removed = 0;

  /** Wildcards are either in the entries (receives), or in what is looked for (messages). */
  constructor(private readonly holdsPatterns: boolean) {}

  add(entry: T): void {
    entry.order = this.added++;
    this.size++;
    this.all.push(entry);
    if (this.index !== undefined) this.enter(entry);
  }

  find(source: number, tag: number): T | undefined {
    if (this.size === 0) return undefined;
    const front = frontOf(this.all)!;
    const sourceMatches =
      front.source === source || front.source === ANY_SOURCE || source === ANY_SOURCE;
    if (sourceMatches && (front.tag === tag || front.tag === ANY_TAG || tag === ANY_TAG))
      return front;
    if (this.size === 1) return undefined;
    if (this.index === undefined) {
      this.index = new Map();
      for (const entry of this.entries()) this.enter(entry);
    }
    const exact = this.lookUp(source, tag);
    if (!this.holdsPatterns) return exact;
    return older(
      older(exact, this.lookUp(ANY_SOURCE, tag)),
      older(this.lookUp(source, ANY_TAG), this.lookUp(ANY_SOURCE, ANY_TAG)),
    );
  }

  remove(entry: T): void {
    entry.order = -1;
    this.size--;
    if (this.index === undefined && this.all.peek() === entry) {
      this.all.shift();
    } else if (++this.removed > this.size + 64 || this.size === 0) {
      this.all.retain(({ order }) => order >= 0);
      this.index = undefined;
      this.removed = 0;
    }
    if (this.size === 0) this.added = 0;
  }

  entries(): T[] {
    return this.all.toArray().filter((entry) => entry.order >= 0);
  }

  private enter(entry: T): void {
    this.listOf(entry.source, entry.tag).push(entry);
    if (this.holdsPatterns) return;
    this.listOf(ANY_SOURCE, entry.tag).push(entry);
    this.listOf(entry.source, ANY_TAG).push(entry);
  }

  private listOf(source: number, tag: number): Fifo<T> {
    let byTag = this.index!.get(source);
    if (!byTag) this.index!.set(source, (byTag = new Map()));
    let list = byTag.get(tag);
    if (!list) byTag.set(tag, (list = new Fifo()));
    return list;
  }

  private lookUp(source: number, tag: number): T | undefined {
    const list = this.index!.get(source)?.get(tag);
    return list && frontOf(list);
  }
}

function frontOf<T extends MatchEntry>(list: Fifo<T>): T | undefined {
  while (list.size > 0 && list.peek()!.order < 0) list.shift();
  return list.peek();
}

function older<T extends MatchEntry>(one: T | undefined, other: T | undefined): T | undefined {
  return one && (!other || one.order < other.order) ? one : other;
}
