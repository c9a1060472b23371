// The collectives that go up or down a tree.
import {
  arrayKindOf,
  elementBytes,
  newArray,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../../wire/arrays.js';
import type { Combine, Elementwise } from '../operators.js';
import type { Algorithm, Link } from './link.js';
import { BINOMIAL, CHAIN, nodeOf } from './tree.js';

// Below this, an array goes with the news of it.
const SEPARATE_BYTES = 32 << 10;
// Large enough that a segment's 10 µs of protocol is a small part of its cost.
const SEGMENT_BYTES = 256 << 10;

/** Whether a chain, whose segments all move at once, beats a tree that moves the whole log n times. */
export function prefersChain(bytes: number, size: number): boolean {
  const segments = bytes / SEGMENT_BYTES;
  return size > 2 && segments + size - 2 < segments * Math.ceil(Math.log2(size));
}

function* segmentsOf(array: NumericArray, alpha: number): Generator<NumericArray> {
  const step = alpha === CHAIN ? SEGMENT_BYTES / array.BYTES_PER_ELEMENT : Infinity;
  for (let at = 0; at === 0 || at < array.length; at += step) yield array.subarray(at, at + step);
}

type News = readonly [value: unknown] | readonly [kind: number, length: number, alpha: number];

/** `place` gives the memory for a large array. With no `alpha`, the root chooses by size. */
export function* broadcast(
  link: Link,
  value: unknown,
  root: number,
  alpha: number | undefined,
  place: (kind: number, length: number) => NumericArray,
): Algorithm<unknown> {
  const { rank, size } = link;
  const node = nodeOf(rank, size, root, alpha ?? BINOMIAL);
  const news =
    node.parent === undefined ? newsOf(value, size, alpha) : ((yield node.parent) as News);
  for (const { holder } of node.children) link.lend(holder, news);
  if (news.length === 1) return news[0];

  const array = rank === root ? (value as NumericArray) : place(news[0], news[1]);
  const { parent, children } = nodeOf(rank, size, root, news[2]);
  for (const segment of segmentsOf(array, news[2])) {
    if (parent !== undefined) yield (link.aim(segment), parent);
    for (const { holder } of children) link.lend(holder, segment);
  }
  return array;
}

function newsOf(value: unknown, size: number, alpha: number | undefined): News {
  const kind = arrayKindOf(value);
  const length = kind === NOT_AN_ARRAY ? 0 : (value as NumericArray).length;
  const bytes = length && length * elementBytes(kind);
  if (bytes < SEPARATE_BYTES) return [value];
  return [kind, length, alpha ?? (prefersChain(bytes, size) ? CHAIN : BINOMIAL)];
}

/** Gives the result at the root. */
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

/** In place, and on a chain in segments. */
export function* reduceArray(
  link: Link,
  array: NumericArray,
  apply: Elementwise,
  root: number,
  alpha: number,
): Algorithm<NumericArray> {
  const { parent, children } = nodeOf(link.rank, link.size, root, alpha);
  let scratch: NumericArray | undefined;
  for (const segment of segmentsOf(array, alpha)) {
    for (const { holder } of children.toReversed()) {
      scratch ??= newArray(arrayKindOf(array), segment.length);
      const theirs = scratch.subarray(0, segment.length);
      yield (link.aim(theirs), holder);
      if (holder < link.rank) apply(segment, theirs, segment);
      else apply(segment, segment, theirs);
    }
    if (parent !== undefined) link.lend(parent, segment);
  }
  return array;
}

/** Gives every value, by rank, at the root. */
export function* gather<T>(link: Link, value: T, root: number, alpha: number): Algorithm<T[]> {
  const { parent, children, low, high } = nodeOf(link.rank, link.size, root, alpha);
  const values = Array.from({ length: high - low }, () => value);
  for (const child of children.toReversed()) {
    const theirs = (yield child.holder) as T[];
    theirs.forEach((each, index) => (values[child.low - low + index] = each));
  }
  if (parent !== undefined) link.lend(parent, values);
  return values;
}

export function* scatter<T>(
  link: Link,
  all: readonly T[] | undefined,
  root: number,
  alpha: number,
): Algorithm<T> {
  const { parent, children, low } = nodeOf(link.rank, link.size, root, alpha);
  const values = parent === undefined ? all! : ((yield parent) as T[]);
  for (const child of children)
    link.lend(child.holder, values.slice(child.low - low, child.high - low));
  return values[link.rank - low];
}

export function* treeBarrier(link: Link, alpha: number): Algorithm<void> {
  const { parent, children } = nodeOf(link.rank, link.size, 0, alpha);
  for (const { holder } of children) yield holder;
  if (parent !== undefined) yield (link.send(parent, undefined), parent);
  for (const { holder } of children) link.send(holder, undefined);
}
