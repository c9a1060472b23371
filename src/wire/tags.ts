// What the encoder and the decoder agree on.
//
// An encoded value is: the offset of its binary table (u32, 0 if it has none), the tagged value,
// and then that table. See binaries.ts.
import { InuktitutError } from '../base/errors.js';

export const Tag = {
  Undefined: 0,
  Null: 1,
  False: 2,
  True: 3,
  Natural: 4,
  Double: 5,
  BigInt: 6,
  String: 7,
  /** An object met before, by the order in which objects were first met. */
  Again: 8,
  Object: 9,
  DenseArray: 10,
  KeyedArray: 11,
  Map: 12,
  Set: 13,
  Date: 14,
  RegExp: 15,
  Boxed: 16,
  Error: 17,
  DomException: 18,
  Binary: 19,
  Traveller: 20,
  /** An object that could not be sent. */
  Omitted: 21,
} as const;

/** The classes that an error keeps. The most specific come first. */
export const ERROR_CLASSES = [
  InuktitutError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
] as const;

/** The method of an object that travels by name, such as a service or a port. */
export const TRAVEL = Symbol('inuktitut.travel');

export interface Traveller {
  [TRAVEL](): readonly [type: string, state: unknown];
}

/** Gives the local object for what `TRAVEL` returned. */
export type Revive = (type: string, state: unknown) => unknown;
