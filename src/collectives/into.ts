// Puts the result of a collective in the memory that the caller has named.
import { invalid } from '../base/errors.js';
import { Operation, type Pending } from '../core/request.js';
import { fillFrom } from '../p2p/allocate.js';
import { arrayKindOf, fit, NOT_AN_ARRAY, type NumericArray, tryFit } from '../wire/arrays.js';
import { collectiveHooks } from './hooks.js';

function isSameMemory(one: NumericArray, other: NumericArray): boolean {
  return one === other || (one.buffer === other.buffer && one.byteOffset === other.byteOffset);
}

function copyTo(into: unknown, value: unknown): NumericArray {
  const array = value as NumericArray;
  const target = fit(into, arrayKindOf(array), array?.length, '`into`');
  if (!isSameMemory(target, array)) fillFrom(target, array);
  return target;
}

/** The memory for a result that has a value for each member. */
export class MemberTargets {
  /**
   * The array into which each rank's value should be received, if that is known before all values
   * have come.
   */
  readonly targets: readonly (NumericArray | undefined)[];

  /**
   * `into` is an array for each member, or one that takes all their elements in rank order. `own`
   * is this rank's value. If a single array is exactly `size` times as long as `own`, it is divided
   * evenly in advance.
   */
  constructor(
    private readonly into: NumericArray | readonly (NumericArray | undefined)[],
    size: number,
    own: unknown,
  ) {
    if (ArrayBuffer.isView(into)) {
      const length = into.length / size;
      const isEven = (own as NumericArray | undefined)?.length === length;
      this.targets = Array.from({ length: isEven ? size : 0 }, (_, rank) =>
        into.subarray(rank * length, (rank + 1) * length),
      );
    } else {
      this.into = this.targets = [...into];
    }
  }

  /**
   * Returns the part of that rank's target which `value` would fill, or undefined if it does not
   * fit.
   */
  fitting(rank: number, value: unknown): NumericArray | undefined {
    const [target, kind] = [this.targets[rank], arrayKindOf(value)];
    // What is put there may be sent on, so a Buffer must not become a Uint8Array.
    if (arrayKindOf(target) !== kind) return undefined;
    return tryFit(target, kind, (value as NumericArray)?.length);
  }

  /** Returns a function that tests whether an array may overlap any target. */
  overlapTest(): (array: NumericArray) => boolean {
    const extents = new Map<ArrayBufferLike, [start: number, end: number]>();
    for (const { buffer, byteOffset, byteLength } of this.targets.filter((each) => !!each)) {
      const [start, end] = extents.get(buffer) ?? [Infinity, 0];
      extents.set(buffer, [Math.min(start, byteOffset), Math.max(end, byteOffset + byteLength)]);
    }
    return ({ buffer, byteOffset, byteLength }) => {
      const extent = extents.get(buffer);
      return !!extent && byteOffset < extent[1] && byteOffset + byteLength > extent[0];
    };
  }

  fill(values: unknown[]): unknown[] {
    const { into } = this;
    if (!ArrayBuffer.isView(into))
      return values.map((value, rank) => (into[rank] ? copyTo(into[rank], value) : value));
    const arrays = values as NumericArray[];
    let end = 0;
    const places = arrays.map((array) => {
      const start = end;
      return fit(into, arrayKindOf(array), (end += array?.length), '`into`').subarray(start);
    });
    // If lengths differ, a value may have been received where another belongs, so it is copied out
    // first.
    const sources = arrays.map((array, rank) =>
      array.buffer === into.buffer && !isSameMemory(array, places[rank])
        ? (Uint8Array.prototype.slice.call(array) as NumericArray)
        : array,
    );
    return places.map((place, rank) => copyTo(place, sources[rank]));
  }
}

export type IntoTarget = NumericArray | MemberTargets | undefined;

export function arrayIn(into: unknown): NumericArray | undefined {
  if (into === undefined || arrayKindOf(into) !== NOT_AN_ARRAY) return into as NumericArray;
  throw invalid('into', 'a typed array', into);
}

export function memberTargetsIn(
  into: unknown,
  size: number,
  own: unknown,
): MemberTargets | undefined {
  if (into === undefined) return undefined;
  const isArray = (each: unknown): boolean => arrayKindOf(each) !== NOT_AN_ARRAY;
  const isList =
    Array.isArray(into) &&
    into.length === size &&
    into.every((each) => each === undefined || isArray(each));
  if (isList || isArray(into)) return new MemberTargets(into as NumericArray, size, own);
  throw invalid('into', `a typed array, or a list of ${size} of them, one for each member`, into);
}

/** Copies the result to `into`, if that is given. Throws if it does not fit. */
export function place(result: unknown, into: IntoTarget): unknown {
  if (into === undefined) return result;
  return into instanceof MemberTargets ? into.fill(result as unknown[]) : copyTo(into, result);
}

/**
 * Copies the result to `into` when the collective finishes. If it does not fit, only this rank
 * fails.
 */
export function deliver(collective: Operation<unknown>, into: IntoTarget): Pending<unknown> {
  if (into === undefined) return collective;
  const operation = new Operation<unknown>(collective.driver);
  if (collectiveHooks !== undefined) operation.describe = () => collective.describe();
  collective.whenFinished(() => {
    try {
      operation.succeed(place(collective.result(), into));
    } catch (error) {
      operation.fail(error);
    }
  });
  return operation;
}
