import type { Address, Frame, Memory } from '../wire/frame.js';
import type { Direct } from './direct.js';

export const PollResult = {
  /** Nothing came. */
  Quiet: -1,
  /** Nothing came, but a large message is moving, so asking again is useful. */
  Moving: -2,
  /** Nothing came, and there is no CPU to spare for spinning. */
  Crowded: -3,
} as const;
export type PollResult = (typeof PollResult)[keyof typeof PollResult];

/**
 * Connects one thread to every other. Frames from one thread to another arrive once and in order.
 * Sending never blocks, and what was sent leaves with no further call.
 */
export interface Transport {
  /** True if there is no other thread, so that no frame can ever come. */
  readonly isolated?: boolean;
  /** The direct path, which only a transport over the addon has. */
  readonly direct?: Direct;
  /** Where the next frame is written, from offset 0. */
  readonly staging: Memory;
  send(to: Address, length: number): void;
  /** Sends the staged bytes followed by `tail`, as one frame. */
  sendWithTail(to: Address, length: number, tail: ArrayBufferView): void;

  /** The next frame, which is valid until the next call to `next`, `arm` or `block`. */
  next(spinMicroseconds: number): Frame | undefined;
  /** Why `next` gave nothing. */
  readonly pollResult: PollResult;
  /** Asks for `onArrival` from the event loop. False if a frame is already there. */
  arm(): boolean;
  onArrival: () => void;
  /** Sleeps until a frame arrives, or for about this long at most. */
  block(milliseconds: number): void;
  /**
   * Whether anything but this transport keeps the event loop alive. Call it from a timer callback.
   */
  loopHasOtherWork(): boolean;
  /** From now on waiting for a frame does not keep the event loop alive. */
  unref?(): void;

  /**
   * Makes `parts` available to one `pull` by `rank`, and fills `table` with the size and place of each.
   * A Taken frame with the returned key follows when they are no longer needed.
   */
  offer(
    parts: readonly ArrayBufferView[],
    table: Float64Array,
    copy: boolean,
    rank: number,
  ): number;
  /** Fills `parts` from an offer. A Fetched frame with the returned key follows. */
  pull(rank: number, offer: number, parts: readonly ArrayBufferView[], table: Float64Array): number;

  close(): void;
}
