// The hooks through which a traced run reports its events. src/trace/tracer.ts implements them.
import type { Frame } from '../wire/frame.js';
import type { Operation } from './request.js';
import type { Transport } from './transport.js';
import type { WaitReason } from './wait-reason.js';

export type Category = 'handler' | 'wait' | 'thread' | 'collective' | 'rma';
export type FrameOutput = Pick<Transport, 'send' | 'sendWithTail' | 'offer'>;

export interface Tracing {
  /** Begins a nested span, which ends before any span that encloses it. */
  begin(category: Category, name: string): void;
  end(): void;
  endAll(): void;
  /** Begins a span that may overlap others. Returns a function that ends it. */
  open(category: Category, name: string): () => void;
  /** Notes a span that lasts until an operation finishes. */
  follow(
    operation: Pick<Operation<unknown>, 'whenFinished'>,
    category: Category,
    name: string,
  ): void;
  mark(name: string, data: unknown): void;
  /** Wraps the transport, so that the frames sent through the wrapper are traced. */
  watch(transport: Transport): FrameOutput;
  received(frame: Frame): void;
  // Called when the event loop drives the progress engine: `idle` before it looks for a turn,
  // `busy` after it has taken one, and `rested` when it returns to the event loop.
  idle(): void;
  busy(): void;
  rested(): void;
  flush(): void;
  flushIfDue(): void;
  /** `reasons` gives what this thread waits for, whenever it is asked. */
  explainWaits(reasons: () => Iterable<WaitReason>): void;
}

/** This thread's tracer, while it is in a traced job. */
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
