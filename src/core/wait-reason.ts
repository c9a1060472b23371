import type { Address } from '../wire/frame.js';

/**
 * What an operation waits for, as a report states it. All fields but `waiter` must survive JSON.
 */
export interface WaitReason {
  readonly text: string;
  /** The thread that would have to act, if that is known. */
  readonly on?: Address;
  /** What a receive matches. A field that it leaves open is undefined. */
  readonly match?: { readonly port: string; readonly source?: number; readonly tag?: number };
  readonly collective?: { readonly group: string; readonly number: number };
  /** For a join: the spawner's number for the task. */
  readonly task?: number;
  /** Identifies the wait: it stays the same for as long as this one wait lasts. */
  readonly waiter?: unknown;
}
