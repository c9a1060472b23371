// Plans the exchange of halos.
//
// Along a periodic dimension an element can lie in a rank's memory more than once. It is sent to the
// first of those places, or is the rank's own, and is then repeated within the rank. So each peer
// sends one box of elements, and none of them twice.
import { addRun, type Axis, type Run, type Span } from './axis.js';
import type { ExchangePlan, PeerSelection } from './exchange.js';
import { combinations, type Layout } from './layout.js';
import { Selection } from './selection.js';

/** What a part holds along one dimension. Positions are its local indices, which are negative in the lower halo. */
interface Needs {
  /**
   * The elements that the part needs, by the part that owns them. Its own elements are included.
   */
  readonly byOwner: Map<number, Run[]>;
  /**
   * The elements that appear more than once: `local` is the first position, and `at` a further one.
   */
  readonly repeats: Run[];
  readonly own: Run[];
  /** All the part's positions that lie within the array, or wrap around into it. */
  readonly all: Run[];
}

function range(first: number, end: number): Run[] {
  return end > first
    ? [{ local: first, at: first, count: end - first, localStep: 1, atStep: 1 }]
    : [];
}

function needsOf(axis: Axis, part: number, width: number, isPeriodic: boolean): Needs {
  const length = axis.lengthOf(part);
  const own = range(0, length);
  if (width === 0 || axis.length === 0)
    return { byOwner: new Map([[part, own]]), repeats: [], own, all: own };
  const start = axis.toGlobal(part, 0);
  const [low, high] = isPeriodic
    ? [-width, length + width]
    : [Math.max(-width, -start), Math.min(length + width, axis.length - start)];
  const firstPlaces = new Map<number, number>();
  const spans: Span[] = [];
  const repeats: Run[] = [];
  for (let at = low; at < high; at++) {
    if (at === 0 && (at = length) >= high) break;
    const index = (((start + at) % axis.length) + axis.length) % axis.length;
    const first = index >= start && index < start + length ? index - start : firstPlaces.get(index);
    if (first !== undefined) {
      addRun(repeats, { local: first, at, count: 1, localStep: 1, atStep: 1 });
    } else {
      firstPlaces.set(index, at);
      spans.push({ first: index, count: 1, step: 1, at });
    }
  }
  return { byOwner: axis.runsByPart(spans).set(part, own), repeats, own, all: range(low, high) };
}

/** @internal */
export function planHalos(layout: Layout, rank: number): ExchangePlan {
  const { axes, halo, periodic, corners } = layout;
  const storage = layout.storageOf(rank);
  const { coordinates } = storage;
  if (!coordinates) return { sends: [], receives: [], copies: [], repeats: [] };
  const needsAt = (axis: number, part: number): Needs =>
    needsOf(axes[axis], part, halo[axis], periodic[axis]);
  const needs = coordinates.map((part, axis) => needsAt(axis, part));

  /** `choices` has, for each dimension, the parts that elements pass to or from, with their runs. */
  const routes = (choices: (readonly [number, Run[]])[][], side: 'local' | 'at'): PeerSelection[] =>
    combinations(choices).flatMap((chosen) => {
      const differences = chosen.filter(([part], axis) => part !== coordinates[axis]).length;
      if (differences === 0 || (differences > 1 && !corners)) return [];
      const runs = chosen.map(([, each]) => each);
      return {
        peer: layout.rankAt(chosen.map(([part]) => part)),
        selection: Selection.of(storage, runs, side),
      };
    });
  const wantedOfUs = (own: number, axis: number): (readonly [number, Run[]])[] =>
    Array.from(
      { length: axes[axis].parts },
      (_, part) => [part, needsAt(axis, part).byOwner.get(own) ?? []] as const,
    ).filter(([, runs]) => runs.length > 0);

  const repeats = needs.flatMap(({ repeats: along }, axis) => {
    const runs = needs.map(({ own, all }, other) => (other === axis ? along : corners ? all : own));
    const from = Selection.of(storage, runs, 'local');
    return from.count > 0 ? { from, to: Selection.of(storage, runs, 'at') } : [];
  });
  return {
    sends: routes(coordinates.map(wantedOfUs), 'local'),
    receives: routes(
      needs.map(({ byOwner }) => [...byOwner]),
      'at',
    ),
    copies: [],
    repeats,
  };
}
