// The direct path: what the addon does in one call for the commonest operations.
//
// V8 compiles each function of a hot path separately, taking milliseconds on cores that the
// ranks want. So an operation that can finish within its call is a few lines of TypeScript
// around one of these. A call that declines has done nothing, and the general path takes over.
// A recorder logs around these calls. A run that is replayed, explored or traced has no direct path.
import type { Address, Frame } from '../wire/frame.js';

/** Indexes of `Direct.registers`, in the order of Registers in native/binding/attachment.h. */
export const Register = {
  To: 0,
  Length: 1,
  Spin: 2,
  Found: 3,
  Slice: 4,
  IsOpen: 5,
  Status: 6,
  Source: 7,
  Origin: 8,
  Cost: 9,
  Step: 10,
  RecordBytes: 11,
} as const;
export const REGISTER_COUNT = 12;

/** Indexes of `Direct.wide`, which follows the registers. All but the first and the last are running totals. */
export const Wide = {
  Argument: 0,
  PortSends: 1,
  FramesTaken: 2,
  PortReceivesFromMain: 3,
  StepsInFlight: 4,
  Time: 5,
} as const;
export const WIDE_COUNT = 6;

/** How a direct call ended. Below zero, it has declined. */
export const DirectStatus = {
  /** The call is done, and a receive has returned its value. */
  Returned: 0,
  /** The value must still be read from `Direct.frame()`, or fetched with `fetchAtOnce`. */
  InFrame: 1,
  /** The receive has filled only the front of `into`. */
  FilledFront: 2,
  /** The arguments need the general path, or no frame has come. */
  Declined: -1,
  /** Another frame is next, or this one needs the general path. */
  OtherFrame: -2,
  /** The event loop is due a turn. */
  SliceOver: -3,
  /** Something else may be due first: see `ProgressEngine.openDirect` and CLOSED_KEY. */
  Closed: -4,
} as const;

/**
 * Passed instead of the key of a port or group where something may be waiting, so that the call
 * declines.
 */
export const CLOSED_KEY = NaN;

export const NOT_A_RECORD = Symbol('not a record');

/**
 * The calls on ports and collectives set Register.Status. `optionCount` is how many keys the options have.
 */
export interface DirectCalls {
  /**
   * Sends undefined, a number, a record, or a typed array that fits in a frame, to Register.To and
   * with the header that is staged. Sets Register.Cost, to 0 if it has declined.
   */
  sendValue(value: unknown): void;
  /**
   * Does all of `Port.send` for a value that `sendValue` takes, except the credit accounting.
   * Returns the cost, or 0 if it has declined.
   */
  sendToPort(
    to: Address,
    check: number,
    key: number,
    value: unknown,
    optionCount?: number,
    tag?: unknown,
    borrow?: unknown,
  ): number;
  /**
   * Takes the next frame if it is a message that this receive matches, spinning briefly for it where
   * that has paid before. Register.Cost is 0 unless the value is returned and is from `usualSender`.
   */
  receiveFromPort(
    key: number,
    usualSender: Address,
    optionCount?: number,
    from?: unknown,
    tag?: unknown,
    into?: unknown,
  ): unknown;
  /** Copies an offered array from another rank's memory. False if that cannot be read. */
  fetchAtOnce(rank: number, offer: number, address: number, bytes: number, into: unknown): boolean;
  /** Runs the steps of a collective until one declines. Gives the value after Register.Step of them. */
  runPlan(code: Int32Array, key: number, number: number, value: unknown, into: unknown): unknown;
  /** Takes the next frame if it is this step of a collective. */
  receiveStep(from: Address, kind: number, check: number, key: number, number: number): unknown;
}

export interface Direct extends DirectCalls {
  readonly registers: Int32Array;
  readonly wide: Float64Array;
  /**
   * Gives what a call takes in place of a small object, array or string: a stand-in that is valid
   * until the next such call or, if the value cannot be a record, the value itself.
   */
  asRecord(value: unknown): unknown;
  /** A copy of the value as it would arrive, or NOT_A_RECORD. */
  cloneRecord(value: unknown): unknown;
  /** The frame that the last call took. It is valid until the transport is next asked for one. */
  frame(): Frame;
}

/** For a thread with no direct path: every call declines. */
export const NO_DIRECT: Direct = {
  sendValue() {},
  sendToPort: () => 0,
  receiveFromPort: () => undefined,
  fetchAtOnce: () => false,
  runPlan: (_code, _key, _number, value) => value,
  receiveStep: () => undefined,
  registers: new Int32Array(REGISTER_COUNT).with(Register.Status, DirectStatus.Declined),
  wide: new Float64Array(WIDE_COUNT),
  asRecord: (value) => value,
  cloneRecord: () => NOT_A_RECORD,
  frame() {
    throw new Error('no direct call has taken a frame');
  },
};
