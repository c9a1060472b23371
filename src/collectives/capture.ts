// Captures the input of a collective, so that the caller may change it as soon as the call returns.
import { invalid } from '../base/errors.js';
import { fillFrom, newUnfilledArray } from '../p2p/allocate.js';
import type { Messaging } from '../p2p/messaging.js';
import {
  arrayKindOf,
  fit,
  FLOAT64,
  liveLengthOf,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';

/**
 * Returns a copy that the collective may change and lend. An array is copied to `into`, if that is
 * given.
 */
export function copyOf({ receiver }: Messaging, value: unknown, into?: NumericArray): unknown {
  if (typeof value === 'number' && into === undefined) return value;
  const kind = arrayKindOf(value);
  if (kind === NOT_AN_ARRAY && into === undefined) return receiver.clone(value);
  const array = value as NumericArray;
  const length = kind === NOT_AN_ARRAY ? 0 : liveLengthOf(array, 'the array of a collective');
  const copy = into ? fit(into, kind, length, '`into`') : newUnfilledArray(kind, length);
  if (copy === array) return copy;
  if (length === 1 && kind === FLOAT64) copy[0] = array[0];
  else fillFrom(copy, array);
  return copy;
}

/**
 * Gives a copy, and adds it to a recording's hash. With `keepsArray` a typed array is only checked,
 * because it is borrowed or will be copied within the call anyway.
 */
export function capture(
  messaging: Messaging,
  value: unknown,
  into?: NumericArray,
  keepsArray = false,
): unknown {
  if (keepsArray && into === undefined && arrayKindOf(value) !== NOT_AN_ARRAY)
    liveLengthOf(value as NumericArray, 'the array of a collective');
  else value = copyOf(messaging, value, into);
  messaging.progress.ordering?.digest(value);
  return value;
}

/** Throws unless there is a value for each member. */
export function checkList(values: unknown, size: number, operation: string): unknown[] {
  if (Array.isArray(values) && values.length === size) return [...values];
  const found = Array.isArray(values) ? values.length : values;
  const expected = `an array of ${size} values, one for each member`;
  throw invalid(`the argument of ${operation}`, expected, found);
}
