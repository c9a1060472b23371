// The collectives that go up or down a tree.
import { newUnfilledArray } from '../../p2p/allocate.js';
import { arrayKindOf, type NumericArray } from '../../wire/arrays.js';
import type { Combine, Elementwise } from '../operators.js';
import type { Algorithm, Link } from './link.js';
import { BINOMIAL, CHAIN, nodeOf } from './tree.js';

// Large enough that a segment's 10 µs of protocol is a small part of its cost.
const SEGMENT_BYTES = 256 << 10;

/**
 * Picks the tree's alpha: a pipelined chain if that beats sending the whole array log n times, and
 * otherwise the binomial tree.
 */
export function treeFor(bytes: number, size: number): number {
  const segments = bytes / SEGMENT_BYTES;
  const chainWins = size > 2 && segments + size - 2 < segments * Math.ceil(Math.log2(size));
  return chainWins ? CHAIN : BINOMIAL;
}

function* segmentsOf(array: NumericArray, alpha: number): Generator<NumericArray> {
  const step = alpha === CHAIN ? SEGMENT_BYTES / array.BYTES_PER_ELEMENT : Infinity;
  for (let at = 0; at === 0 || at < array.length; at += step) yield array.subarray(at, at + step);
}

export function* broadcast<T>(link: Link, value: T, root: number, alpha: number): Algorithm<T> {
  const { parent, children } = nodeOf(link.rank, link.size, root, alpha);
  if (parent !== undefined) value = (yield parent) as T;
  for (const { holder } of children) link.lend(holder, value);
  return value;
}

/**
 * Broadcasts an array in place, in segments if the tree is a chain. With no `alpha`, the tree is
 * chosen by size.
 */
export function* broadcastArray(
  link: Link,
  array: NumericArray,
  root: number,
  alpha: number | undefined,
): Algorithm<NumericArray> {
  alpha ??= treeFor(array.byteLength, link.size);
  const { parent, children } = nodeOf(link.rank, link.size, root, alpha);
  for (const segment of segmentsOf(array, alpha)) {
    if (parent !== undefined) yield (link.receiveInto(segment), parent);
    for (const { holder } of children) link.lend(holder, segment);
  }
  return array;
}

/** Reduces in rank order. Only the root's return value is the whole result. */
export function* reduce<T>(
  link: Link,
  value: T,
  combine: Combine<T>,
  root: number,
  alpha: number,
): Algorithm<T> {
  const { parent, children } = nodeOf(link.rank, link.size, root, alpha);
  for (const { holder } of children.toReversed()) {
    const theirs = (yield holder) as T;
    value = holder < link.rank ? combine(theirs, value) : combine(value, theirs);
  }
  if (parent !== undefined) link.send(parent, value);
  return value;
}

/** Reduces an array in place, in segments if the tree is a chain. */
export function* reduceArray(
  link: Link,
  array: NumericArray,
  apply: Elementwise,
  root: number,
  alpha: number | undefined,
): Algorithm<NumericArray> {
  alpha ??= treeFor(array.byteLength, link.size);
  const { parent, children } = nodeOf(link.rank, link.size, root, alpha);
  let scratch: NumericArray | undefined;
  for (const segment of segmentsOf(array, alpha)) {
    for (const { holder } of children.toReversed()) {
      scratch ??= newUnfilledArray(arrayKindOf(array), segment.length);
      const theirs = scratch.subarray(0, segment.length);
      yield (link.receiveInto(theirs), holder);
      if (holder < link.rank) apply(segment, theirs, segment);
      else apply(segment, segment, theirs);
    }
    if (parent !== undefined) link.lend(parent, segment);
  }
  return array;
}

/**
 * Scatters down the tree. A leaf is sent its bare value, not a list, so that an array can go
 * straight to `into`.
 */
export function* scatter<T>(
  link: Link,
  all: readonly T[] | undefined,
  root: number,
  alpha: number,
  into?: NumericArray,
): Algorithm<T> {
  const { parent, children, low } = nodeOf(link.rank, link.size, root, alpha);
  if (parent !== undefined && children.length === 0)
    return (yield (link.tryReceiveInto(into), parent)) as T;
  const values = parent === undefined ? all! : ((yield parent) as T[]);
  for (const child of children) {
    const branch = values.slice(child.low - low, child.high - low);
    link.lend(child.holder, branch.length === 1 ? branch[0] : branch);
  }
  return values[link.rank - low];
}

export function* treeBarrier(link: Link, alpha: number): Algorithm<void> {
  const { parent, children } = nodeOf(link.rank, link.size, 0, alpha);
  for (const { holder } of children) yield holder;
  if (parent !== undefined) yield (link.send(parent, undefined), parent);
  for (const { holder } of children) link.send(holder, undefined);
}
