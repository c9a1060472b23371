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
  /** Where they lie in this rank's buffer for all links of that direction. */
  readonly start: number;
  readonly count: number;
  /** Their places in their owner's part, and whether those follow each other. */
  readonly places: Uint32Array;
  readonly isContiguous: boolean;
}

function linksOf(lists: readonly Uint32Array[]): PeerElements[] {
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

/** Gives the places that are wanted of each rank, and for each index where its element comes among all those. */
function inspect(
  { layout, group }: Core,
  indices: ArrayLike<number | bigint>,
): [wanted: Uint32Array[], slots: Uint32Array] {
  if (typeof indices !== 'object' || !Number.isInteger(indices?.length))
    throw invalid('the indices', 'an array of numbers', indices);
  const size = productOf(layout.shape);
  const storages: Storage[] = [];
  // An owner and a place in one number, so that sorting groups the places by their owners.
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
  // A Uint32Array keeps the low 32 bits, which are the place.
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
      for (const link of this.served) {
        const { peer, places, count } = link;
        if (peer === group.rank) continue;
        const values = link.isContiguous
          ? data.subarray(places[0], places[0] + count)
          : pick(viewOf(packed, link), data, places);
        pending.push(port.send(peer, values, { tag, borrow: true }));
      }
      for (const link of this.wanted) {
        if (link.peer === group.rank) pick(viewOf(fetched, link), data, link.places);
        else pending.push(port.recv({ from: link.peer, tag, into: viewOf(fetched, link) }));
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
          .map((link) => port.send(link.peer, viewOf(sums, link), { tag, borrow: true })),
        ...this.served
          .filter(isRemote)
          .map((link) => port.recv({ from: link.peer, tag, into: viewOf(received, link) })),
      ]);
      const own = this.wanted.find((link) => !isRemote(link));
      for (const link of this.served)
        addAt(data, link.places, isRemote(link) ? viewOf(received, link) : viewOf(sums, own!));
      // So that a one-sided read after this call sees every member's additions.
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
    const bufferFor = (links: readonly PeerElements[]): Cells =>
      new core.type(links.reduce((sum, { count }) => sum + count, 0));
    if (!this.buffers.has(core.type))
      this.buffers.set(core.type, [bufferFor(this.wanted), bufferFor(this.served)]);
    return [core, ...this.buffers.get(core.type)!];
  }
}

function viewOf(buffer: Cells, { start, count }: PeerElements): Cells {
  return buffer.subarray(start, start + count);
}

/** @internal For use within `inOrder`. */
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
    linksOf(wanted),
    linksOf(served),
  );
  return Object.freeze({
    length: slots.length,
    gather: executor.gather.bind(executor) as Schedule['gather'],
    scatterAdd: executor.scatterAdd.bind(executor),
  });
}
