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
  /** By rank: where its value should go, if that can be told before all have come. */
  readonly targets: readonly (NumericArray | undefined)[];

  /**
   * `into` is an array for each member, or one that takes all their elements in rank order. `own` is
   * this rank's value. If one like it from each member would fill that array, each has its place.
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

  /** The part of a member's slot that an array would fill, if it fits. */
  fitting(rank: number, value: unknown): NumericArray | undefined {
    const [target, kind] = [this.targets[rank], arrayKindOf(value)];
    // What is put there may be sent on, so a Buffer must not become a Uint8Array.
    if (arrayKindOf(target) !== kind) return undefined;
    return tryFit(target, kind, (value as NumericArray)?.length);
  }

  /** Gives a test of whether an array may lie in any slot. */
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
    // Values of unequal lengths may lie in one another's places.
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

export function slotsIn(into: unknown, size: number, own: unknown): MemberTargets | undefined {
  if (into === undefined) return undefined;
  const isArray = (each: unknown): boolean => arrayKindOf(each) !== NOT_AN_ARRAY;
  const isList =
    Array.isArray(into) &&
    into.length === size &&
    into.every((each) => each === undefined || isArray(each));
  if (isList || isArray(into)) return new MemberTargets(into as NumericArray, size, own);
  throw invalid('into', `a typed array, or a list of ${size} of them, one for each member`, into);
}

/** Throws if the result does not fit. */
export function place(result: unknown, into: IntoTarget): unknown {
  if (into === undefined) return result;
  return into instanceof MemberTargets ? into.fill(result as unknown[]) : copyTo(into, result);
}

/** Places the result once there is one. If it does not fit, that concerns this rank alone. */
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
