// Where the layers tell of what they do, in a run that is traced. src/trace/tracer.ts listens.
import type { Frame } from '../wire/frame.js';
import type { Operation } from './request.js';
import type { Transport } from './transport.js';
import type { WaitReason } from './wait-reason.js';

export type Category = 'handler' | 'wait' | 'thread' | 'collective' | 'rma';
export type FrameOutput = Pick<Transport, 'send' | 'sendWithTail' | 'offer'>;

export interface Tracing {
  /** A span that ends before any that encloses it. */
  begin(category: Category, name: string): void;
  end(): void;
  endAll(): void;
  /** A span that may overlap others. Gives what ends it. */
  open(category: Category, name: string): () => void;
  /** Notes a span that lasts until an operation finishes. */
  follow(
    operation: Pick<Operation<unknown>, 'whenFinished'>,
    category: Category,
    name: string,
  ): void;
  mark(name: string, data: unknown): void;
  /** Gives what a sender is to use instead. */
  watch(transport: Transport): FrameOutput;
  received(frame: Frame): void;
  // The progress engine, when the event loop drives it: looks for a turn, has taken one, and goes back.
  idle(): void;
  busy(): void;
  rested(): void;
  flush(): void;
  flushIfDue(): void;
  /** `reasons` gives what this thread waits for, whenever it is asked. */
  explainWaits(reasons: () => Iterable<WaitReason>): void;
}

/** This thread's, while it is in such a job. */
export let tracer: Tracing | undefined = undefined;

export function setTracer(own: Tracing | undefined): void {
  tracer = own;
}

/**
 * Names a point on the timeline that `--trace` writes. It costs next to nothing when no trace is
 * taken.
 */
export function mark(name: string, data?: unknown): void {
  if (tracer !== undefined) tracer.mark(name, data);
}
