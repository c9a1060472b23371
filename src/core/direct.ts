// The direct path: what the addon does in one call for the commonest messages.
//
// V8 compiles each function of a hot path separately, on cores that the ranks want. So a send or a
// receive that can finish within its call is one short function here, around one of these two.
// A run that is recorded, replayed or traced does not use them.
import type { Address, Frame } from '../wire/frame.js';

/** Indexes of `Direct.registers`, in the order of Registers in native/binding/attachment.h. */
export const Register = {
  To: 0,
  Length: 1,
  Spin: 2,
  Found: 3,
  Slice: 4,
  Status: 5,
  Source: 6,
  Origin: 7,
} as const;

/** How `receiveValue` ended. Below zero, it has taken nothing. */
export const DirectStatus = {
  /** It has returned a number, undefined, or `into` with every element filled. */
  Returned: 0,
  /** The value is still to be read from `Direct.frame()`. */
  InFrame: 1,
  /** It has returned `into`, of which only the front is filled. */
  FilledFront: 2,
  Nothing: -1,
  /** Another frame is next, or this one needs the general path. */
  OtherFrame: -2,
  /** The event loop is due a turn. */
  SliceOver: -3,
} as const;

export interface DirectCalls {
  /**
   * Sends a number, undefined, or a typed array that fits in a frame, and gives the bytes of the
   * frame's body. For any other value, or an argument that is no whole number, it gives -1.
   */
  sendValue(
    to: Address,
    kind: number,
    check: number,
    key: number,
    argument: number,
    value: unknown,
  ): number;
  /**
   * Takes the next frame if it is the one described, spinning briefly for it where that has paid
   * before. An undefined field matches anything. Register.Status says how it ended.
   */
  receiveValue(
    kind: number,
    key: number,
    rank: unknown,
    argument: unknown,
    check: number | undefined,
    into: unknown,
  ): unknown;
}

export interface Direct extends DirectCalls {
  readonly registers: Int32Array;
  /** Its one element is the argument of the frame that `receiveValue` took. */
  readonly argument: Float64Array;
  /** That frame. It is valid until the transport is next asked for one. */
  frame(): Frame;
}
