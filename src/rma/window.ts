import { checkRank, checkWhole, failure, freed, invalid, mainThreadOnly } from '../base/errors.js';
import { noOptions, OptionNames } from '../base/options.js';
import { MESSAGE_OVERHEAD } from '../base/limits.js';
import { checkArrayOperator, type Operator, operatorIndex } from '../collectives/operators.js';
import { NO_DIRECT } from '../core/direct.js';
import type { ProgressEngine } from '../core/progress.js';
import { Action, Field, fromAddon } from '../engine/addon.js';
import { atOnce, sent } from '../core/at-once.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import { tracer } from '../core/trace-hooks.js';
import { retire } from '../p2p/loans.js';
import type { SendOptions } from '../p2p/sender.js';
import {
  arrayKindOf,
  elementBytes,
  type ElementOf,
  isFloat,
  kindName,
  liveLengthOf,
  newArray,
  type NumericArray,
  sameElements,
  viewOf,
} from '../wire/arrays.js';
import { type Sharing, TRAVEL, type Travel } from '../wire/tags.js';
import { type Accessor, RmaRequest } from './accessor.js';
import { type JournaledParts, windowHooks } from './hooks.js';
import { PartLocks } from './part-locks.js';
import type { WindowShape } from './shape.js';

/** Makes a `put` or a `get` touch runs of elements with gaps between them. */
export interface Layout {
  /** How many elements each run has. Default: 1 with a stride, and otherwise all of them. */
  block?: number;
  /** How many elements lie from the start of one run to that of the next. */
  stride?: number;
}

/**
 * An array with a part on each member of a group. {@linkcode Group.window} makes one. Any member reads
 * and writes any part, with no help from the owner's JavaScript. Offsets count elements, and an
 * access finishes once it has taken effect.
 *
 * An access can fail with `ERR_OUT_OF_BOUNDS`, `ERR_INVALID_RANK`, `ERR_DETACHED` or `ERR_FREED`.
 */
export interface Window<A extends NumericArray> {
  /** This member's part. */
  readonly local: A;
  /**
   * Writes `data` into that rank's part.
   *
   * @example
   * const window = await world.window(Float64Array, 2);
   * await window.put(0, world.rank, Float64Array.of(10 + world.rank));
   * await window.fence();
   * console.log((await window.get(0, 0, new Float64Array(2))).join(' '));
   * await window.free();
   * // prints: 10 11
   */
  put(rank: number, offset: number, data: A, options?: SendOptions & Layout): Pending<void>;
  /** Fills `into` from that rank's part, and gives `into`. */
  get(rank: number, offset: number, into: A, options?: Layout): Pending<A>;
  /** Combines `data` with the elements of that rank's part, atomically for each element. */
  accumulate(rank: number, offset: number, data: A, op: Operator<A>): Pending<void>;
  /** Adds to one element atomically, and gives its value from before. */
  fetchAdd(rank: number, offset: number, value: ElementOf<A>): Pending<ElementOf<A>>;
  /** Stores `value` if the element holds `expected`, atomically, and gives what it held. */
  compareExchange(
    rank: number,
    offset: number,
    expected: ElementOf<A>,
    value: ElementOf<A>,
  ): Pending<ElementOf<A>>;
  /**
   * Locks one rank's part against other lockers. With `shared`, several may hold it at once. The
   * lock does not stop an access that is made without it.
   */
  lock(rank: number, options?: WaitOptions & { shared?: boolean }): Pending<void>;
  /**
   * Waits for this rank's accesses to that part, and releases its lock.
   *
   * @throws `ERR_NOT_HELD` if this thread does not hold the lock.
   */
  unlock(rank: number): Pending<void>;
  /** Collective. Finishes when every access that any member started before it has finished. */
  fence(): Pending<void>;
  /** Collective. Ends the window, and gives its memory back. */
  free(): Pending<void>;
}

/** @internal The collective side of a window, which only the main thread has. */
export type Synchronize = (what: 'fence' | 'free', window: LocalWindow) => Pending<void>;

type Element = number | bigint;

// The most elements that JavaScript copies itself. For more, the addon's copy is quicker.
const MAX_DIRECT_ELEMENTS = 512;

/** The names of the accesses, indexed by Action. */
const ACTIONS = ['put', 'get', 'accumulate', 'fetchAdd', 'compareExchange'];

const PUT = new OptionNames<SendOptions & Layout>('put', { borrow: 0, block: 0, stride: 0 });
const GET = new OptionNames<Layout>('get', { block: 0, stride: 0 });
const LOCK = new OptionNames<WaitOptions & { shared: boolean }>("a window's lock", {
  shared: 0,
  timeout: 0,
  signal: 0,
});

/** @internal One thread's handle on a window. */
export class LocalWindow implements Window<NumericArray> {
  readonly #accessor: Accessor;
  readonly #shape: WindowShape;
  readonly #synchronize: Synchronize | undefined;
  readonly #ordered: JournaledParts | undefined;
  readonly #locks: PartLocks;
  readonly #local: NumericArray;
  /**
   * A view of each rank's part, if small accesses may touch it from JavaScript. There are none on a
   * spawned thread, which cannot know when the window is freed, or on a thread with no direct path.
   */
  #views: (NumericArray | undefined)[] = [];
  readonly #mappings: (ArrayBufferLike | undefined)[] = [];
  readonly #type: unknown;
  readonly #elementType: 'float' | 'integer' | 'bigint';
  /** The operands of a fetch that finishes within its call. */
  readonly #operands: NumericArray;
  readonly #progress: ProgressEngine;
  /** Set by the call of `free`. */
  #closed = false;

  constructor(accessor: Accessor, shape: WindowShape, synchronize: Synchronize | undefined) {
    this.#accessor = accessor;
    this.#shape = shape;
    this.#synchronize = synchronize;
    try {
      const memory = accessor.native.memory(shape.parts[shape.rank]);
      this.#local = viewOf(shape.kind, memory, 0, shape.lengths[shape.rank]);
      this.#ordered = windowHooks?.open(accessor, shape);
      const { direct, ordering } = accessor.messaging.progress;
      // A recording must see the order of the accesses.
      if (synchronize && direct !== NO_DIRECT && ordering === undefined) {
        this.#mappings = shape.mapped.map((part, rank) =>
          rank === shape.rank ? memory : part === undefined ? part : accessor.native.memory(part),
        );
        this.#views = this.#mappings.map(
          (mapping, rank) => mapping && viewOf(shape.kind, mapping, 0, shape.lengths[rank]),
        );
      }
    } catch (error) {
      throw fromAddon(error);
    }
    this.#type = this.#local.constructor;
    this.#operands = viewOf(shape.kind, new ArrayBuffer(2 * elementBytes(shape.kind)), 0, 2);
    const isWide = typeof this.#operands[0] === 'bigint';
    this.#elementType = isFloat(shape.kind) ? 'float' : isWide ? 'bigint' : 'integer';
    this.#progress = accessor.messaging.progress;
    this.#locks = new PartLocks(accessor, shape, this.#ordered);
  }

  get local(): NumericArray {
    if (this.#closed) throw freed('window');
    return this.#local;
  }

  put(
    rank: number,
    offset: number,
    data: NumericArray,
    options?: SendOptions & Layout,
  ): Pending<void> {
    const length = options === undefined && data?.constructor === this.#type ? data.length : 0;
    const view = this.#viewFor(rank, offset, length);
    if (view !== undefined) {
      if (length === 1) view[offset] = data[0];
      else view.set(data as never, offset);
      return sent(this.#progress);
    }
    PUT.check(options);
    this.#describe(Action.Put, rank, offset, this.#lengthOf('data', data), options);
    return this.#perform(rank, data, undefined, () => {});
  }

  get(rank: number, offset: number, into: NumericArray, options?: Layout): Pending<NumericArray> {
    const length = options === undefined && into?.constructor === this.#type ? into.length : 0;
    const view = this.#viewFor(rank, offset, length);
    if (view !== undefined) {
      if (length === 1) into[0] = view[offset];
      else into.set(view.subarray(offset, offset + length) as never);
      return atOnce(this.#progress, into);
    }
    GET.check(options);
    this.#describe(Action.Get, rank, offset, this.#lengthOf('into', into), options);
    return this.#perform(rank, into, into, () => into);
  }

  accumulate(
    rank: number,
    offset: number,
    data: NumericArray,
    op: unknown,
    extra?: unknown,
  ): Pending<void> {
    noOptions('accumulate', extra);
    const operator = operatorIndex(op);
    checkArrayOperator(operator, this.#shape.kind);
    this.#describe(Action.Accumulate, rank, offset, this.#lengthOf('data', data), undefined);
    this.#accessor.fields[Field.Operator] = operator;
    // Data that lies in the window itself must not change as it is read.
    return this.#perform(
      rank,
      data.buffer === this.#local.buffer ? data.slice() : data,
      undefined,
      () => {},
    );
  }

  fetchAdd(rank: number, offset: number, value: Element): Pending<Element> {
    const view = this.#atomicViewFor(rank, offset, value);
    if (view !== undefined)
      return atOnce(this.#progress, Atomics.add(view, offset, value as number));
    return this.#fetch(Action.FetchAdd, rank, offset, [value]);
  }

  compareExchange(
    rank: number,
    offset: number,
    expected: Element,
    value: Element,
  ): Pending<Element> {
    const view =
      this.#atomicViewFor(rank, offset, expected) && this.#atomicViewFor(rank, offset, value);
    if (view !== undefined) {
      const found = Atomics.compareExchange(view, offset, expected as number, value as number);
      return atOnce(this.#progress, found);
    }
    return this.#fetch(Action.CompareExchange, rank, offset, [value, expected]);
  }

  lock(rank: number, options?: WaitOptions & { shared?: boolean }): Pending<void> {
    LOCK.check(options);
    this.#check(rank);
    return this.#locks.lock(rank, options);
  }

  unlock(rank: number): Pending<void> {
    this.#check(rank);
    return this.#locks.unlock(rank);
  }

  fence(extra?: unknown): Pending<void> {
    noOptions('fence', extra);
    return this.#collective('fence');
  }

  free(): Pending<void> {
    const freeing = this.#collective('free');
    this.#closed = true;
    this.#views = [];
    return freeing;
  }

  /**
   * Sends a flush to each rank that this rank's threads have accessed since the last one. Each
   * request finishes after the earlier accesses to its target.
   */
  flush(isClosing: boolean): Pending<void>[] {
    const accessor = this.#accessor;
    const own = this.#shape.parts[this.#shape.rank];
    return accessor.native.takeTargets(own, isClosing).map((target) => {
      const request = new RmaRequest<void>(accessor.messaging);
      accessor.fields[Field.Action] = Action.Flush;
      accessor.request(request, target, own);
      return request;
    });
  }

  /** Gives the memory back, and empties this thread's views of it. */
  release(): void {
    const { mapped, rank } = this.#shape;
    const { native } = this.#accessor;
    this.#ordered?.close();
    retire(this.#local.buffer);
    mapped.forEach(
      (part, each) =>
        part !== undefined &&
        native.release(part, each === rank ? this.#local.buffer : this.#mappings[each]),
    );
  }

  [TRAVEL](sharing: Sharing | undefined): Travel {
    if (this.#closed) return 'a freed Window';
    return sharing ? ['window', this.#shape] : 'a Window (shared only by a spawn on its own rank)';
  }

  /**
   * Returns the view of that rank's part, if the access is small, valid and may touch it directly.
   */
  #viewFor(rank: number, offset: number, length: number): NumericArray | undefined {
    const view = typeof rank === 'number' ? this.#views[rank] : undefined;
    const isSound =
      view !== undefined &&
      typeof offset === 'number' &&
      offset >>> 0 === offset &&
      length > 0 &&
      length <= MAX_DIRECT_ELEMENTS &&
      offset + length <= view.length &&
      this.#progress.ended === undefined;
    return isSound ? view : undefined;
  }

  /**
   * Like `#viewFor`, for an atomic access. JavaScript has atomics only for integers. They use the
   * processor's instructions, as the addon does, so the two can be mixed.
   */
  #atomicViewFor(rank: number, offset: number, operand: Element): Int32Array | undefined {
    const suits =
      this.#elementType === 'bigint'
        ? typeof operand === 'bigint'
        : this.#elementType === 'integer' && Number.isInteger(operand);
    return suits ? (this.#viewFor(rank, offset, 1) as Int32Array | undefined) : undefined;
  }

  #collective(what: 'fence' | 'free'): Pending<void> {
    if (this.#closed) throw freed('window');
    if (this.#synchronize) return this.#synchronize(what, this);
    throw mainThreadOnly(what);
  }

  #check(rank: number): void {
    if (this.#closed) throw freed('window');
    this.#accessor.messaging.sender.checkDestination(0);
    checkRank(rank, this.#shape.members.length, 'window');
  }

  #lengthOf(what: string, array: NumericArray): number {
    const { kind } = this.#shape;
    if (!sameElements(arrayKindOf(array), kind))
      throw invalid(what, `a ${kindName(kind)}, as the window is`, array);
    return liveLengthOf(array, what);
  }

  #describe(
    action: number,
    rank: number,
    offset: number,
    length: number,
    layout: Layout | undefined,
  ): void {
    const { kind, lengths, members } = this.#shape;
    const { fields, messaging } = this.#accessor;
    this.#check(rank);
    const block = checkWhole(
      'block',
      layout?.block ?? (layout?.stride === undefined ? length || 1 : 1),
      1,
    );
    const stride = checkWhole('stride', layout?.stride ?? block, block);
    if (!Number.isSafeInteger(offset)) throw invalid('offset', 'a whole number', offset);
    const end =
      length === 0
        ? offset
        : offset + Math.floor((length - 1) / block) * stride + ((length - 1) % block) + 1;
    if (offset < 0 || end > lengths[rank]) {
      throw failure(
        'ERR_OUT_OF_BOUNDS',
        `this access spans elements ${offset} to ${end - 1}, but rank ${rank}'s part has ${lengths[rank]}.`,
      );
    }
    // This check may process incoming answers, so it must come before the shared fields are
    // written.
    messaging.backlog.check(members[rank]);
    fields[Field.Action] = action;
    fields[Field.Kind] = kind;
    fields[Field.Offset] = offset;
    fields[Field.Block] = block;
    fields[Field.Stride] = stride;
    fields[Field.First] = 0;
    fields[Field.Count] = length;
  }

  #fetch(action: number, rank: number, offset: number, values: Element[]): Pending<Element> {
    const { kind } = this.#shape;
    const cells = this.#viewFor(rank, offset, 1) ? this.#operands : newArray(kind, values.length);
    const type = typeof cells[0];
    values.forEach((value, index) => {
      const suits =
        typeof value === type && (type === 'bigint' || isFloat(kind) || Number.isInteger(value));
      if (!suits) throw invalid('the value', `an element of a ${kindName(kind)}`, value);
      cells[index] = value;
    });
    this.#describe(action, rank, offset, 1, undefined);
    return this.#perform(rank, cells, cells, () => cells[0]);
  }

  #title(rank: number): string {
    return `${ACTIONS[this.#accessor.fields[Field.Action]]} at rank ${this.#shape.members[rank]}`;
  }

  #perform<T>(
    rank: number,
    data: NumericArray,
    into: NumericArray | undefined,
    value: () => T,
  ): Pending<T> {
    const accessor = this.#accessor;
    const { fields, messaging } = accessor;
    const { kind, mapped, members, parts, rank: own } = this.#shape;
    fields[Field.Part] = mapped[rank] ?? parts[rank];
    if (mapped[rank] !== undefined || this.#ordered !== undefined) {
      tracer?.begin('rma', this.#title(rank));
      try {
        if (this.#ordered === undefined) accessor.apply(data);
        else this.#ordered.perform(rank, data, into);
      } finally {
        tracer?.end();
      }
      return atOnce(messaging.progress, value());
    }
    const { activity, backlog } = messaging;
    const weight = backlog.weigh(MESSAGE_OVERHEAD + data.length * elementBytes(kind));
    const request = new RmaRequest<T>(messaging);
    request.into = into;
    request.kind = kind;
    request.value = value;
    request.onAnswer = () => {
      backlog.add(members[rank], -weight);
      activity.accesses--;
      if (--activity.operations === 0) activity.changed();
    };
    accessor.request(request, members[rank], parts[own], data);
    backlog.add(members[rank], weight);
    activity.operations++;
    activity.accesses++;
    tracer?.follow(request, 'rma', this.#title(rank));
    return request;
  }
}
