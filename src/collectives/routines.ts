// A small allreduce is repeated many times, and working out what it needs takes as long as doing it.
import {
  arrayKindOf,
  lengthOf,
  liveLengthOf,
  newArray,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';
import { type Combine, combinerFor, elementwise, operatorIndex } from './operators.js';
import { Signature } from './signature.js';

/** From here on, moving each element twice beats moving it log n times. */
export const LARGE_BYTES = 2048;
const REMEMBERED = 8;

export interface Routine {
  readonly op: unknown;
  readonly kind: number;
  readonly length: number;
  readonly signature: Signature;
  readonly combine: Combine<unknown>;
  /** Calls share it: a small array is read into it and combined in one go. */
  readonly scratch: NumericArray | undefined;
}

export class Routines {
  private readonly recent: Routine[] = [];

  /** There is one for a named operator on a small array, and for arithmetic on a number. */
  find(value: unknown, op: unknown): Routine | undefined {
    const kind = arrayKindOf(value);
    if (kind === NOT_AN_ARRAY && typeof value !== 'number') return undefined;
    const length = kind === NOT_AN_ARRAY ? 1 : lengthOf(value as NumericArray);
    for (const each of this.recent) {
      if (each.op === op && each.kind === kind && each.length === length) return each;
    }
    const suits =
      kind === NOT_AN_ARRAY
        ? op !== 'and' && op !== 'or' && op !== 'xor'
        : (value as NumericArray).byteLength < LARGE_BYTES;
    if (!suits || typeof op === 'function') return undefined;
    const routine = { op, kind, length, ...plan(value, kind, operatorIndex(op)) };
    if (this.recent.unshift(routine) > REMEMBERED) this.recent.pop();
    return routine;
  }
}

function plan(
  value: unknown,
  kind: number,
  operator: number,
): Pick<Routine, 'signature' | 'combine' | 'scratch'> {
  const signature = new Signature('allreduce').reducing(operator, value);
  if (kind === NOT_AN_ARRAY)
    return { signature, combine: combinerFor(operator, value), scratch: undefined };
  const apply = elementwise(operator, kind);
  const scratch = newArray(kind, (value as NumericArray).length);
  const combine = (left: unknown, right: unknown): unknown => {
    const own = (left === scratch ? right : left) as NumericArray;
    liveLengthOf(own, '`into`');
    apply(own, left as NumericArray, right as NumericArray);
    return own;
  };
  return { signature, combine, scratch };
}
