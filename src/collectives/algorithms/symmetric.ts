// The collectives with no root. Every reduction is applied in rank order, and grouped alike on every
// rank, so that a floating-point result has the same bits everywhere.
import type { NumericArray } from '../../wire/arrays.js';
import type { Combine, Elementwise } from '../operators.js';
import { concatenate, itemsOf } from '../values.js';
import type { Algorithm, Link } from './link.js';

/** The dissemination barrier, in ⌈log₂ size⌉ rounds. */
export function* barrier(link: Link): Algorithm<void> {
  const { rank, size } = link;
  for (let distance = 1; distance < size; distance *= 2) {
    link.send((rank + distance) % size, undefined);
    yield (rank + size - distance) % size;
  }
}

/** The first ranks pair up, and the odd one of each pair acts for both, so that a power of two remain. */
class PowerOfTwoFold {
  readonly foldedSize: number;
  readonly paired: boolean;
  readonly foldedRank: number;
  private readonly pairs: number;

  constructor({ rank, size }: Link) {
    this.foldedSize = 1 << (31 - Math.clz32(size));
    this.pairs = size - this.foldedSize;
    this.paired = rank < 2 * this.pairs;
    this.foldedRank = this.paired ? rank >> 1 : rank - this.pairs;
  }

  partner(bit: number): number {
    const other = this.foldedRank ^ bit;
    return other < this.pairs ? 2 * other + 1 : other + this.pairs;
  }
}

/** Recursive doubling, for small values. */
export function* allreduce<T>(link: Link, value: T, combine: Combine<T>): Algorithm<T> {
  const { rank } = link;
  const fold = new PowerOfTwoFold(link);
  if (fold.paired && rank % 2 === 0) {
    link.send(rank + 1, value);
    return (yield rank + 1) as T;
  }
  if (fold.paired) value = combine((yield rank - 1) as T, value);
  for (let bit = 1; bit < fold.foldedSize; bit *= 2) {
    const partner = fold.partner(bit);
    link.send(partner, value);
    const theirs = (yield partner) as T;
    value = partner < rank ? combine(theirs, value) : combine(value, theirs);
  }
  if (fold.paired) link.send(rank - 1, value);
  return value;
}

// A mid-sized array is sent in pieces that fit in frames. Freshly written data moves faster through
// the inbox than by a copy between the processes, after which the sender must win back its cache
// lines: 1 MiB takes a third less time.
const PIECE_BYTES = 60 << 10;
const MAX_PIECES = 18;
// How many pieces are sent ahead of the receives: few enough that the inbox does not overflow.
const PIECES_AHEAD = 3;

function piecesOf(array: NumericArray): NumericArray[] {
  const count = Math.ceil(array.byteLength / PIECE_BYTES);
  if (count <= 1 || count > MAX_PIECES) return [array];
  const step = Math.ceil(array.length / count);
  return Array.from({ length: count }, (_, i) => array.subarray(i * step, (i + 1) * step));
}

/** Sends one array and receives another: in place, or into `scratch` for `merge`. */
function* exchange(
  link: Link,
  partner: number,
  out: NumericArray,
  mine: NumericArray,
  scratch?: NumericArray,
  merge?: (piece: NumericArray, theirs: NumericArray) => void,
): Algorithm<void> {
  const [outgoing, incoming] = [piecesOf(out), piecesOf(mine)];
  for (let i = 0, sent = 0; i < incoming.length; i++) {
    const due =
      i === incoming.length - 1 ? outgoing.length : Math.min(i + PIECES_AHEAD, outgoing.length);
    while (sent < due) link.lend(partner, outgoing[sent++]);
    const theirs = scratch?.subarray(0, incoming[i].length) ?? incoming[i];
    yield (link.receiveInto(theirs), partner);
    merge?.(incoming[i], theirs);
  }
}

/**
 * Rabenseifner's allreduce, in place: reduce-scatter by recursive halving, then allgather by
 * doubling, so that each rank moves the array about twice in all. `scratch` is as long as the
 * array.
 */
export function* allreduceArray(
  link: Link,
  array: NumericArray,
  apply: Elementwise,
  scratch: NumericArray,
): Algorithm<NumericArray> {
  const { rank } = link;
  const fold = new PowerOfTwoFold(link);
  // Lending is safe here: a lent array is overwritten only by the peer's reply, which comes after
  // the peer has read it.
  if (fold.paired && rank % 2 === 0) {
    link.lend(rank + 1, array);
    yield (link.receiveInto(array), rank + 1);
    return array;
  }
  if (fold.paired) {
    yield (link.receiveInto(scratch), rank - 1);
    apply(array, scratch, array);
  }
  const rounds: { partner: number; kept: NumericArray; given: NumericArray }[] = [];
  for (let bit = 1, mine = array; bit < fold.foldedSize; bit *= 2) {
    const partner = fold.partner(bit);
    const halves = [mine.subarray(0, mine.length >>> 1), mine.subarray(mine.length >>> 1)];
    const [kept, given] = partner < rank ? halves.toReversed() : halves;
    yield* exchange(link, partner, given, kept, scratch, (piece, theirs) =>
      partner < rank ? apply(piece, theirs, piece) : apply(piece, piece, theirs),
    );
    rounds.push({ partner, kept, given });
    mine = kept;
  }
  for (const { partner, kept, given } of rounds.toReversed()) {
    yield* exchange(link, partner, kept, given);
  }
  if (fold.paired) link.lend(rank - 1, array);
  return array;
}

/** An inclusive scan, in ⌈log₂ size⌉ rounds. */
export function* scan<T>(link: Link, value: T, combine: Combine<T>): Algorithm<T> {
  const { rank, size } = link;
  for (let distance = 1; distance < size; distance *= 2) {
    if (rank + distance < size) link.send(rank + distance, value);
    if (rank >= distance) value = combine((yield rank - distance) as T, value);
  }
  return value;
}

/** An allgather for small values. Each value reaches each rank once, in about log₂ size rounds. */
export function* allgather<T>(link: Link, value: T): Algorithm<T[]> {
  return itemsOf(yield* allreduce<unknown>(link, value, concatenate)) as T[];
}

export interface AlltoallValues<T> {
  /** Whether the value for a rank may be read in place until the end. If not, it is copied at once. */
  mayLend(to: number): boolean;
  /** Gives this rank's value for itself. It is called once the others have been sent. */
  keepOwn(): T;
  /** The array into which each rank's value should be received, if any. */
  readonly targets?: readonly (NumericArray | undefined)[];
}

/** Sends or offers every value at once, and then receives from one rank in each round. */
export function* alltoall<T>(
  link: Link,
  values: readonly T[],
  exchange: AlltoallValues<T>,
): Algorithm<T[]> {
  const { rank, size } = link;
  for (let distance = 1; distance < size; distance++) {
    const to = (rank + distance) % size;
    if (exchange.mayLend(to)) link.lend(to, values[to]);
    else link.send(to, values[to]);
  }
  const received = values.with(rank, exchange.keepOwn());
  for (let distance = 1; distance < size; distance++) {
    const from = (rank + size - distance) % size;
    link.tryReceiveInto(exchange.targets?.[from]);
    received[from] = (yield from) as T;
  }
  return received;
}
