// Irregular access, by inspector and executor: the indices are looked at once, and used many times.
import type { NumericArray, Port } from 'inuktitut';
import { agree, checkIndex, failure, invalid } from './checks.js';
import { inOrder } from './order.js';
import { type Core, coreOf } from './core.js';
import { type Cells, checkCells, type CellsType } from './elements.js';
import { type Alignable, productOf, type Storage } from './layout.js';

/**
 * A plan for repeated access to scattered elements, which {@linkcode DistributedArray.schedule} makes.
 * Each method is collective, and takes any array with the shape, distribution and halo of the one
 * that made the schedule.
 */
export interface Schedule {
  /** How many indices this rank has given. */
  readonly length: number;
  /** Gives the element at each index. */
  gather<A extends NumericArray>(array: Scheduled<A>, into?: A): Promise<A>;
  /** Adds each value to the element at its index. The order of the additions is the same in every run. */
  scatterAdd<A extends NumericArray>(array: Scheduled<A>, values: A): Promise<void>;
}

/**
 * What a schedule needs of an array. Every DistributedArray is one.
 *
 * @inline
 */
export interface Scheduled<A extends NumericArray> extends Alignable {
  /** This rank's elements. */
  readonly local: { readonly data: A };
}

/** The distinct elements that one rank wants of another. */
interface PeerElements {
  readonly peer: number;
  /** Where these elements start in this rank's buffer, which all peers of one direction share. */
  readonly start: number;
  readonly count: number;
  /**
   * The elements' offsets in their owner's part. `isContiguous` says whether those are consecutive.
   */
  readonly places: Uint32Array;
  readonly isContiguous: boolean;
}

function peerElementsOf(lists: readonly Uint32Array[]): PeerElements[] {
  let end = 0;
  return lists
    .map((places, peer) => ({
      peer,
      places,
      start: (end += places.length) - places.length,
      count: places.length,
      isContiguous: places.every((place, index) => place === places[0] + index),
    }))
    .filter(({ count }) => count > 0);
}

/**
 * Returns the distinct offsets that are wanted from each rank, and for each index the position of
 * its element in those lists joined together.
 */
function inspect(
  { layout, group }: Core,
  indices: ArrayLike<number | bigint>,
): [wanted: Uint32Array[], slots: Uint32Array] {
  if (typeof indices !== 'object' || !Number.isInteger(indices?.length))
    throw invalid('the indices', 'an array of numbers', indices);
  const size = productOf(layout.shape);
  const storages: Storage[] = [];
  // An address packs an owner and an offset into one number, so that sorting groups the offsets by
  // owner.
  const addresses = new Float64Array(indices.length);
  const [parts, locals] = [[...layout.shape], [...layout.shape]];
  for (let i = 0; i < indices.length; i++) {
    const given = indices[i];
    let rest = checkIndex(
      'an index of the schedule',
      typeof given === 'bigint' ? Number(given) : given,
      size,
    );
    for (let axis = parts.length - 1; axis >= 0; axis--) {
      const index = rest % layout.shape[axis];
      rest = (rest - index) / layout.shape[axis];
      parts[axis] = layout.axes[axis].partOf(index);
      locals[axis] = layout.axes[axis].toLocal(parts[axis], index);
    }
    const owner = layout.rankAt(parts);
    const { offset, stride } = (storages[owner] ??= layout.storageOf(owner));
    addresses[i] = owner * 2 ** 32 + offset;
    for (let axis = 0; axis < parts.length; axis++) addresses[i] += locals[axis] * stride[axis];
  }
  const distinct = addresses
    .toSorted()
    .filter((address, i, sorted) => i === 0 || address !== sorted[i - 1]);
  const firstFrom = (address: number): number => {
    let [low, high] = [0, distinct.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (distinct[middle] < address) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  // A Uint32Array keeps the low 32 bits of an address, which are the offset.
  const wanted = group.members.map(
    (_, rank) =>
      new Uint32Array(
        distinct.subarray(firstFrom(rank * 2 ** 32), firstFrom((rank + 1) * 2 ** 32)),
      ),
  );
  return [wanted, new Uint32Array(addresses.map(firstFrom))];
}

function pick(target: Cells, source: Cells, places: Uint32Array): Cells {
  for (let i = 0; i < places.length; i++) target[i] = source[places[i]];
  return target;
}

function addAt(target: Cells, places: Uint32Array, values: Cells): void {
  for (let i = 0; i < places.length; i++) target[places[i]] += values[i];
}

class Executor {
  private readonly buffers = new Map<CellsType, [wanted: Cells, served: Cells]>();

  constructor(
    private readonly origin: Core,
    private readonly port: Port<Cells>,
    private readonly slots: Uint32Array,
    private readonly wanted: readonly PeerElements[],
    private readonly served: readonly PeerElements[],
  ) {}

  async gather(array: unknown, into: unknown): Promise<Cells> {
    const {
      port,
      slots,
      origin: { group },
    } = this;
    const [
      {
        local: { data },
        type,
        id,
      },
      fetched,
      packed,
    ] = this.open(array);
    const result =
      into === undefined ? new type(slots.length) : checkCells('into', into, type, slots.length);
    const tag = 2 * id;
    await inOrder(group, async () => {
      const pending: Promise<unknown>[] = [];
      for (const elements of this.served) {
        const { peer, places, count } = elements;
        if (peer === group.rank) continue;
        const values = elements.isContiguous
          ? data.subarray(places[0], places[0] + count)
          : pick(viewOf(packed, elements), data, places);
        pending.push(port.send(peer, values, { tag, borrow: true }));
      }
      for (const elements of this.wanted) {
        if (elements.peer === group.rank) pick(viewOf(fetched, elements), data, elements.places);
        else pending.push(port.recv({ from: elements.peer, tag, into: viewOf(fetched, elements) }));
      }
      await Promise.all(pending);
      pick(result, fetched, slots);
    });
    return result;
  }

  async scatterAdd(array: unknown, given: unknown): Promise<void> {
    const {
      port,
      slots,
      origin: { group },
    } = this;
    const [
      {
        local: { data },
        type,
        id,
      },
      sums,
      received,
    ] = this.open(array);
    const values = checkCells('the values', given, type, slots.length);
    const tag = 2 * id + 1;
    await inOrder(group, async () => {
      const isRemote = ({ peer }: PeerElements): boolean => peer !== group.rank;
      new Uint8Array(sums.buffer).fill(0);
      addAt(sums, slots, values);
      await Promise.all([
        ...this.wanted
          .filter(isRemote)
          .map((elements) =>
            port.send(elements.peer, viewOf(sums, elements), { tag, borrow: true }),
          ),
        ...this.served
          .filter(isRemote)
          .map((elements) =>
            port.recv({ from: elements.peer, tag, into: viewOf(received, elements) }),
          ),
      ]);
      const own = this.wanted.find((elements) => !isRemote(elements));
      for (const elements of this.served)
        addAt(
          data,
          elements.places,
          isRemote(elements) ? viewOf(received, elements) : viewOf(sums, own!),
        );
      // The barrier ensures that a one-sided read after this call sees every member's additions.
      await group.barrier();
    });
  }

  private open(array: unknown): [Core, wanted: Cells, served: Cells] {
    const core = coreOf('the array', array, this.origin.group);
    const { layout } = this.origin;
    if (
      !core.layout.hasPlacementOf(layout) ||
      core.layout.halo.some((width, axis) => width !== layout.halo[axis])
    )
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'the array differs in its shape, distribution or halo from the one that made the schedule.',
      );
    const bufferFor = (lists: readonly PeerElements[]): Cells =>
      new core.type(lists.reduce((sum, { count }) => sum + count, 0));
    if (!this.buffers.has(core.type))
      this.buffers.set(core.type, [bufferFor(this.wanted), bufferFor(this.served)]);
    return [core, ...this.buffers.get(core.type)!];
  }
}

function viewOf(buffer: Cells, { start, count }: PeerElements): Cells {
  return buffer.subarray(start, start + count);
}

/** @internal Builds a schedule. Call it only within `inOrder`. */
export async function makeSchedule(
  core: Core,
  indices: ArrayLike<number | bigint>,
): Promise<Schedule> {
  const { group } = core;
  const [[wanted, slots], id] = await agree(group, 'schedule', () => [
    inspect(core.live, indices),
    { array: core.id },
  ]);
  const served = await group.alltoall(wanted);
  const executor = new Executor(
    core,
    group.port(`schedule ${id}`),
    slots,
    peerElementsOf(wanted),
    peerElementsOf(served),
  );
  return Object.freeze({
    length: slots.length,
    gather: executor.gather.bind(executor) as Schedule['gather'],
    scatterAdd: executor.scatterAdd.bind(executor),
  });
}
