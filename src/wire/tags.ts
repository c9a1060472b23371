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
  SharedView: 22,
  /** A plain object: its shape, which shapes.ts describes, and then its values. */
  NewShape: 23,
  /** A plain object with the keys of an earlier one: the number of that shape, and its values. */
  KnownShape: 24,
  /** An instance of a registered class: its name, the object as its built-in type, and its other fields. */
  Instance: 25,
  /** An instance of a class that is registered with `encode`: its name, and what that has given. */
  EncodedInstance: 26,
  /** A dense array: a count, and that many i32 or f64. */
  IntegerList: 27,
  DoubleList: 28,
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

/** Collects what a message shares with a receiver in the same process, instead of copying it. */
export interface Sharing {
  /** The parking lot of the receiver's rank, if this thread's own locks use a different one. */
  readonly lot?: object;
  /**
   * Whether the transfer list has entries. They are transferred even if the value does not hold
   * them.
   */
  readonly transfers: boolean;
  /** Whether the view's buffer is shared, or is to be transferred. */
  passesBufferOf(view: ArrayBufferView): boolean;
  /** Whether `postMessage` must carry the object. */
  passes(value: object): boolean;
  /** Gives the object's index, which comes back as the state of a traveller of type 'buffer'. */
  add(value: object): number;
  onSent(action: () => void): void;
  /** Called once the value is encoded and will be sent. Gives flags for the frame. */
  commit(): number;
}

/**
 * What the receiver needs to revive an object or, if it cannot be sent, its description for the
 * error.
 */
export type Travel = readonly [type: string, state: unknown] | string;

export interface Traveller {
  [TRAVEL](sharing: Sharing | undefined): Travel;
}

/** Gives the local object for what `TRAVEL` returned. */
export type Revive = (type: string, state: unknown) => unknown;
