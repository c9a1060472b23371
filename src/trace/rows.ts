// What a traced thread tells its launcher.
import type { Category } from '../core/trace-hooks.js';
import type { Address } from '../wire/frame.js';

/**
 * One traced event. Each row starts with its type and its time, in microseconds of its host's
 * clock.
 */
export type Row =
  /** The start of a span. With an id it may overlap others. */
  | [type: 'begin', time: number, category: Category, name: string, id?: number]
  | [type: 'end', time: number, id?: number]
  | [
      type: 'send',
      time: number,
      to: Address,
      kind: number,
      argument: number,
      name: string,
      bytes: number,
    ]
  | [type: 'receive', time: number, from: Address, kind: number, argument: number]
  /** On a main thread: main is about to start, or the job has ended. */
  | [type: 'edge', time: number]
  | [type: 'mark', time: number, name: string, json?: string];

export type TraceReport =
  | { readonly type: 'rows'; readonly thread: number; readonly rows: readonly Row[] }
  /** At `time` on this rank's host, the clock of rank 0's was ahead by `offset`. */
  | { readonly type: 'clock'; readonly time: number; readonly offset: number };
