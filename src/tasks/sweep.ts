// The engine of the adaptive loops. One task runs the sequential loop. When a thief asks, it forks the
// front half of what is left, the back half for the thief, and the merging of the two in order.
import type { NumericArray, World } from 'inuktitut';
import { many, read, value, type Writable, write } from './access.js';
import { running, shared } from './cell.js';
import { execute } from './execute.js';
import type { Statistics } from './statistics.js';
import { misuse } from './misuse.js';
import { Random } from './random.js';
import { task } from './task.js';

// How long a loop aims to run between two polls for messages.
const CHUNK_MS = 0.15;
// Work that takes less time than this is not worth a steal.
const MIN_SHARE_MS = 0.1;

/** A stretch of a loop. `data`, if it is over an array, is that stretch of it. */
export interface LoopRange<A> {
  readonly from: number;
  readonly to: number;
  readonly data: NumericArray | undefined;
  readonly arg: A;
}

export interface LoopKernel<A, R> {
  /**
   * Runs a range. `before` is the result for the range just before it, if this worker has run that.
   */
  run(range: LoopRange<A>, before: R | undefined, random: Random): R;
  merge(left: R, right: R): R;
  /** Finishes a partial result, once its worker has no more to add. */
  close?(result: R): R;
  /** Whether the loop can stop at this result, and skip the later indices. */
  isFinal?(result: R): boolean;
  readonly changesData?: boolean;
  /** The fewest indices that are worth running in one call of `run`. */
  readonly minChunk?: number;
}

interface LoopWork<A, R> extends LoopRange<A> {
  readonly before: R | undefined;
  readonly chunk: number;
  /** The generator's state at `from`, and how many numbers each index takes. */
  readonly state: readonly number[] | undefined;
  readonly draws: number;
}

interface Part<R> {
  readonly result: R;
  readonly data: NumericArray | undefined;
  readonly state: readonly number[] | undefined;
}

export function slice<S extends LoopRange<unknown>>(whole: S, from: number, to: number): S {
  return { ...whole, from, to, data: whole.data?.subarray(from - whole.from, to - whole.from) };
}

/**
 * Copies a part back into `data` at index `at`. A part that never left this worker is a view of
 * `data`, and needs no copy.
 */
function putBack(data: NumericArray | undefined, part: NumericArray | undefined, at: number): void {
  if (part && part.buffer !== data!.buffer) (data as Uint8Array).set(part as Uint8Array, at);
}

export class Sweep<A, R> {
  private readonly piece;
  private readonly join;
  private readonly random = new Random();

  constructor(
    private readonly name: string,
    private readonly kernel: LoopKernel<A, R>,
  ) {
    const [job, part] = [value<LoopWork<A, R>>(), write<Part<R>>()];
    this.piece = task(name, [job, part], (...args): void => this.sweep(...args));
    this.join = task(
      `${name} (merge)`,
      [value<NumericArray | undefined>(), value<number>(), many(read<Part<R>>()), part],
      (data, at, parts, out) => {
        const [left, right] = [parts[0].get(), parts[1]?.get()];
        putBack(data, left.data, at);
        if (right) putBack(data, right.data, (data?.length ?? 0) - (right.data?.length ?? 0));
        const result = right ? kernel.merge(left.result, right.result) : left.result;
        out.set({ result, data, state: (right ?? left).state });
      },
    );
  }

  async run(
    world: World,
    range: LoopRange<A>,
    random?: Random,
    draws = 0,
  ): Promise<Statistics & { result: R }> {
    const out = shared<Part<R>>();
    const statistics = await execute(
      world,
      this.piece,
      { ...range, before: undefined, chunk: 1, state: random?.state, draws },
      out,
    );
    const { result, data, state } = out.get();
    putBack(range.data, data, 0);
    if (random) random.state = state!;
    return { ...statistics, result };
  }

  private sweep(job: LoopWork<A, R>, out: Writable<Part<R>>): void {
    const { kernel, random } = this;
    const { to, draws } = job;
    let { from: at, before: result, chunk } = job;
    if (job.state) random.state = job.state;
    for (let time = performance.now(); ;) {
      const count = Math.min(Math.max(chunk, kernel.minChunk ?? 1), to - at);
      random.drawn = 0;
      result = kernel.run(slice(job, at, at + count), result, random);
      if (random.drawn !== count * draws)
        throw misuse(
          job.state
            ? `each step of "${this.name}" must draw ${draws} random numbers, as its option \`draws\` says, and some draw another number.`
            : `a step of "${this.name}" draws random numbers, so the loop needs the option \`random\`.`,
        );
      if ((at += count) === to || kernel.isFinal?.(result)) break;
      const took = -time + (time = performance.now());
      chunk = took < CHUNK_MS ? 2 * chunk : Math.ceil(chunk / (took > 3 * CHUNK_MS ? 2 : 1));
      const pressure = running.host!.pressure();
      const splits =
        pressure === 'thief' && to - at > 1 && (took / count) * (to - at) > 2 * MIN_SHARE_MS;
      if (splits || pressure === 'pause')
        return this.forkRest(job, { ...slice(job, at, to), before: result, chunk }, splits, out);
    }
    const data = kernel.changesData ? job.data : undefined;
    out.set({ result: kernel.close?.(result) ?? result, data, state: job.state && random.state });
  }

  private forkRest(
    whole: LoopWork<A, R>,
    rest: LoopWork<A, R>,
    splits: boolean,
    out: Writable<Part<R>>,
  ): void {
    const { random, piece } = this;
    const { here } = running.host!;
    const middle = splits ? rest.to - Math.floor((rest.to - rest.from) / 2) : rest.to;
    const parts = Array.from({ length: splits ? 2 : 1 }, () => shared<Part<R>>());
    const stateNow = (): number[] | undefined => rest.state && random.state;
    piece.at(here).fork({ ...slice(rest, rest.from, middle), state: stateNow() }, parts[0]);
    if (splits) {
      if (rest.state) random.jump(BigInt(middle - rest.from) * BigInt(rest.draws));
      piece.fork(
        { ...slice(rest, middle, rest.to), before: undefined, state: stateNow() },
        parts[1],
      );
    }
    const data = this.kernel.changesData ? whole.data : undefined;
    this.join.at(here).fork(data, rest.from - whole.from, parts, out);
  }
}
