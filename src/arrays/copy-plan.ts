// Plans a copy from one layout to another, which may also put the dimensions in another order.
import type { Run } from './axis.js';
import type { ExchangePlan, PeerSelection } from './exchange.js';
import { combinations, type Layout } from './layout.js';
import { type Copy, Selection } from './selection.js';

/**
 * Finds the ranks that hold, in the layout `other`, some of the elements that `rank` holds in
 * `own`. In each run, `local` is the peer's local index and `at` is this rank's.
 */
function overlaps(
  own: Layout,
  rank: number,
  other: Layout,
  otherAxisOf: readonly number[],
): [peer: number, runs: Run[][]][] {
  const { coordinates } = own.storageOf(rank);
  if (!coordinates) return [];
  const choices = coordinates.map((part, axis) => [
    ...other.axes[otherAxisOf[axis]].runsByPart(own.axes[axis].spansOf(part)),
  ]);
  return combinations(choices).map((chosen) => [
    chosen.reduce((peer, [part], axis) => peer + part * other.rankSteps[otherAxisOf[axis]], 0),
    chosen.map(([, runs]) => runs),
  ]);
}

/** @internal Dimension d of the target is dimension `sourceAxes[d]` of the source. */
export function planCopy(
  source: Layout,
  target: Layout,
  sourceAxes: readonly number[],
  rank: number,
): ExchangePlan {
  const targetAxes = sourceAxes.map((_, axis) => sourceAxes.indexOf(axis));
  // The source's fastest dimension is last, and the target's just before it, so a patch covers both.
  const fastest = [...new Set([sourceAxes.at(-1)!, sourceAxes.length - 1])];
  const order = [...sourceAxes.filter((axis) => !fastest.includes(axis)), ...fastest];
  const targetOrder = order.map((axis) => targetAxes[axis]);
  const [from, to] = [source.storageOf(rank), target.storageOf(rank)];

  const sends: PeerSelection[] = [];
  const copies: Copy[] = [];
  for (const [peer, runs] of overlaps(source, rank, target, targetAxes)) {
    const selection = Selection.of(from, runs, 'at', order);
    const byTargetAxis = sourceAxes.map((axis) => runs[axis]);
    if (peer === rank)
      copies.push({ from: selection, to: Selection.of(to, byTargetAxis, 'local', targetOrder) });
    else sends.push({ peer, selection });
  }
  const receives = overlaps(target, rank, source, sourceAxes)
    .filter(([peer]) => peer !== rank)
    .map(([peer, runs]) => ({ peer, selection: Selection.of(to, runs, 'at', targetOrder) }));
  return { sends, receives, copies, repeats: [] };
}
