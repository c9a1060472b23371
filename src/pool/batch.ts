// A batch on the rank that runs it. A pool thread claims its inputs one at a time from a counter that
// it shares with its spawner, which can therefore take the rest back while the thread is busy.
import {
  AtomicCounter,
  type Context,
  type Pending,
  type Service,
  service,
  type World,
} from '../job/api.js';
import { deferred, setTimer, whenFinished } from '../job/runtime.js';

export interface BatchRequest {
  /** The batch's id, which is unique in the job. */
  readonly id: string;
  readonly service: Service<unknown, unknown>;
  /** The rank that has called `map`. */
  readonly source: number;
  /** The index of the first input. */
  readonly start: number;
  readonly inputs: readonly unknown[];
  /** The number of the map on that rank, if each result is to be posted there as soon as it is known. */
  readonly postTo: number | undefined;
  readonly kill: boolean;
}

export interface BatchResult {
  /**
   * A result for each input that has run. The first `posted` were already posted, and are only
   * placeholders here.
   */
  readonly results: unknown[];
  readonly posted: number;
  readonly milliseconds: number;
}

export interface Failed {
  readonly error: unknown;
  /** Which of the batch's inputs was begun last. */
  readonly offset: number;
}

/** Adding this to the claim counter closes a batch: no later claim succeeds. */
const CLOSED = 2 ** 30;
// The grace period before a thread is killed. Replacing a thread takes longer, so an input that is
// about to end may finish.
const KILL_AFTER_MS = 30;

/** The listener for the posted results of each of this thread's maps, by the map's number. */
export const resultListeners = new Map<number, (index: number, result: unknown) => void>();

const RESULT = service(
  'inuktitut.map.result',
  (message: { map: number; index: number; result: unknown }) =>
    resultListeners.get(message.map)?.(message.index, message.result),
);

class BatchRun {
  private readonly results: unknown[] = [];
  private posted = 0;
  private readonly began = performance.now();
  private readonly context: Context;

  constructor(
    private readonly request: BatchRequest,
    private readonly claims: AtomicCounter,
    task: Context,
  ) {
    this.context = {
      world: task.world,
      source: request.source,
      cancelled: task.cancelled,
      get signal() {
        return task.signal;
      },
    };
  }

  /** Runs the batch, which needs no microtask unless the service is async. */
  run(): BatchResult | Promise<BatchResult> {
    const waiting = this.runUntilAsync();
    return waiting ? this.runAsync(waiting) : this.outcome();
  }

  private async runAsync(first: PromiseLike<unknown>): Promise<BatchResult> {
    for (let waiting: typeof first | undefined = first; waiting; waiting = this.runUntilAsync())
      this.keep(await waiting);
    return this.outcome();
  }

  private runUntilAsync(): PromiseLike<unknown> | undefined {
    const { claims, context, request, results } = this;
    const { inputs, postTo } = request;
    const { handler } = request.service;
    for (let next; (next = claims.add(1)) < inputs.length;) {
      const result = handler(inputs[next], context);
      if (
        typeof result === 'object' &&
        typeof (result as PromiseLike<unknown> | null)?.then === 'function'
      )
        return result as PromiseLike<unknown>;
      if (postTo === undefined) results.push(result);
      else this.keep(result);
    }
    return undefined;
  }

  /**
   * Stores a result, or posts it at once if the map wants that. The last result is never posted,
   * since the batch's answer follows at once.
   */
  private keep(result: unknown): void {
    const { inputs, postTo, source, start } = this.request;
    const offset = this.results.length;
    if (postTo !== undefined && offset === this.posted && offset < inputs.length - 1) {
      try {
        void this.context.world.post(source, RESULT, {
          map: postTo,
          index: start + offset,
          result,
        });
        this.posted++;
        result = undefined;
      } catch {
        // The result stays for the batch's answer, which can carry shared objects that a post
        // cannot, and otherwise reports the error.
      }
    }
    this.results.push(result);
  }

  private outcome(): BatchResult {
    const { results, posted } = this;
    return { results, posted, milliseconds: performance.now() - this.began };
  }
}

export const WORK = service(
  'inuktitut.map.work',
  (request: BatchRequest & { claims: AtomicCounter }, context) =>
    new BatchRun(request, request.claims, context).run(),
);

/** What the caller of `map` can do with a batch. */
export interface BatchHandle {
  readonly outcome: Pending<BatchResult | Failed>;
  /**
   * Stops further inputs from beginning, and calls `then` with how many have begun. With
   * `onlyIfBegun`, a batch that has not begun is left as it is, and `then` gets undefined.
   */
  recall(onlyIfBegun: boolean, then: (begun: number | undefined) => void): void;
  stop(): void;
}

class LocalBatch implements BatchHandle {
  readonly outcome: Pending<BatchResult | Failed>;
  private readonly claims = new AtomicCounter();
  private readonly controller = new AbortController();
  private begun: number | undefined = undefined;
  private hasEnded = false;
  private cancelKill: (() => void) | undefined = undefined;

  constructor(
    private readonly world: World,
    private readonly request: BatchRequest,
  ) {
    const options = { signal: this.controller.signal, kill: request.kill };
    const join = world.spawn(world.rank, WORK, { ...request, claims: this.claims }, options);
    const { pending, resolve } = deferred<BatchResult | Failed>(world, {
      name: 'a batch of a map',
    });
    const end = (outcome: BatchResult | Failed): void => {
      this.hasEnded = true;
      this.cancelKill?.();
      resolve(outcome);
    };
    this.outcome = pending;
    whenFinished(join, end, (error) => end({ error, offset: Math.max(this.close() - 1, 0) }));
  }

  recall(onlyIfBegun: boolean, then: (begun: number | undefined) => void): void {
    then(onlyIfBegun && this.claims.get() === 0 ? undefined : this.close());
  }

  stop(): void {
    if (this.hasEnded || this.cancelKill) return;
    if (this.close() === 0 || !this.request.kill) this.controller.abort();
    else this.cancelKill = setTimer(this.world, KILL_AFTER_MS, () => this.controller.abort());
  }

  private close(): number {
    return (this.begun ??= Math.min(this.claims.add(CLOSED), this.request.inputs.length));
  }
}

/** The batches that this rank runs for others. */
const running = new Map<string, LocalBatch>();

export const START = service('inuktitut.map.start', (request: BatchRequest, context) => {
  // A remote rank has only its main thread, and is given one input at a time.
  if (context.world.threads === 0) return runHere(request, context);
  const batch = new LocalBatch(context.world, request);
  const forget = (): unknown => running.delete(request.id);
  running.set(request.id, batch);
  whenFinished(batch.outcome, forget, forget);
  return batch.outcome;
});

async function runHere(request: BatchRequest, context: Context): Promise<BatchResult | Failed> {
  return new BatchRun(request, new AtomicCounter(), context).run();
}

const RECALL = service('inuktitut.map.recall', (request: { id: string; onlyIfBegun: boolean }) => {
  let answer: number | undefined;
  running.get(request.id)?.recall(request.onlyIfBegun, (begun) => (answer = begun));
  return answer;
});

const STOP = service('inuktitut.map.stop', (id: string) => running.get(id)?.stop());

export function startBatch(world: World, rank: number, request: BatchRequest): BatchHandle {
  if (rank === world.rank && world.threads > 0) return new LocalBatch(world, request);
  const { id } = request;
  return {
    outcome: world.call(rank, START, request),
    recall: (onlyIfBegun, then) =>
      whenFinished(world.call(rank, RECALL, { id, onlyIfBegun }), then, () => {}),
    stop: () => void world.post(rank, STOP, id),
  };
}
