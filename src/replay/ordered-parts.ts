// The parts of a window, in a run that is recorded or replayed.
//
// Every access takes effect within its call, as the next use of its part. An asynchronous access
// could not be replayed, since it may take effect at a moment that is neither its call nor its
// completion.
import { codeOf, freed } from '../base/errors.js';
import { Action, Field } from '../engine/addon.js';
import type { JournaledParts } from '../rma/hooks.js';
import type { Journal } from './journal.js';
import { Order, type Use } from '../engine/order.js';
import { elementBytes, newArray, type NumericArray } from '../wire/arrays.js';
import { NOTICE_BYTES } from '../wire/frame.js';
import { type Accessor } from '../rma/accessor.js';
import type { WindowShape } from '../rma/shape.js';

/** The most bytes that one access moves over a network link. Recordings depend on this value. */
const SLICE_BYTES = 64 << 10;

export class OrderedParts implements JournaledParts {
  private readonly orders: (Order | undefined)[];
  private readonly nothing: NumericArray;

  constructor(
    private readonly journal: Journal,
    private readonly accessor: Accessor,
    private readonly shape: WindowShape,
  ) {
    this.orders = shape.mapped.map((part) =>
      part === undefined ? undefined : new Order(accessor.native.order(part), 0),
    );
    this.nothing = newArray(shape.kind, 0);
  }

  perform(rank: number, data: NumericArray, into: NumericArray | undefined): void {
    const { accessor, journal, shape } = this;
    const { fields, transports } = accessor;
    const count = fields[Field.Count];
    const step = SLICE_BYTES / elementBytes(shape.kind);
    const isNear = ['self', 'shm'].includes(transports[shape.members[rank]]);
    if (into === undefined) journal.digest(data);
    if (isNear || count <= step) this.use(rank, data, into);
    else {
      for (let first = 0; first < count; first += step) {
        fields[Field.First] = first;
        fields[Field.Count] = Math.min(step, count - first);
        this.use(rank, data.subarray(first, first + step), into);
      }
    }
    if (into !== undefined) journal.digest(into);
  }

  close(): void {
    this.meet(this.shape.rank);
  }

  meet(rank: number): void {
    const { fields } = this.accessor;
    const { kind, mapped, parts } = this.shape;
    fields.fill(0);
    fields[Field.Action] = Action.Put;
    fields[Field.Kind] = kind;
    fields[Field.Part] = mapped[rank] ?? parts[rank];
    fields[Field.Block] = fields[Field.Stride] = 1;
    this.use(rank, this.nothing, undefined);
  }

  private use(rank: number, data: NumericArray, into: NumericArray | undefined): void {
    const { accessor, journal } = this;
    const order = this.orders[rank];
    const isDone =
      order === undefined
        ? journal.touchRemote((by) => this.request(rank, data, into, by))
        : journal.attempt(order, () => this.apply(data));
    accessor.fields[Field.Thread] = 0;
    if (!isDone) throw freed('window');
  }

  private apply(data: NumericArray): boolean {
    return unlessFreed(() => (this.accessor.apply(data), true)) ?? false;
  }

  private request(
    rank: number,
    data: NumericArray,
    into: NumericArray | undefined,
    by: Use,
  ): Use | undefined {
    const { accessor, shape } = this;
    accessor.fields[Field.Thread] = by.thread;
    accessor.fields[Field.Time] = by.time;
    const answer = unlessFreed(() => accessor.requestNow(shape, rank, data, into));
    if (!answer) return undefined;
    const { doubles } = answer.memory;
    const index = (answer.at + NOTICE_BYTES) / 8;
    return { thread: doubles[index], time: doubles[index + 1] };
  }
}

function unlessFreed<T>(access: () => T): T | undefined {
  try {
    return access();
  } catch (error) {
    if (codeOf(error) === 'ERR_FREED') return undefined;
    throw error;
  }
}
