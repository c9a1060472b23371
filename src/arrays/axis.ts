// How the indices of one dimension are dealt out to parts, and which of them two sets have in common.
import { failure, invalid, whole } from './checks.js';

/**
 * `'block'` gives each part one run of indices, the first parts one more if they do not divide.
 * `'cyclic'` deals single indices in turn, and `{ cyclic: 8 }` blocks of 8. `{ sizes }` gives each
 * part a run of that length. `'none'` keeps the dimension whole.
 */
export type Distribution =
  'block' | 'cyclic' | 'none' | { readonly cyclic: number } | { readonly sizes: readonly number[] };

/**
 * @internal `count` global indices, from `first` in steps of `step`. They map to consecutive
 * positions from `at` on.
 */
export interface Span {
  readonly first: number;
  readonly count: number;
  readonly step: number;
  readonly at: number;
}

/**
 * @internal `count` pairs of a local index and a position. They start at `local` and `at`, and
 * advance by `localStep` and `atStep`.
 */
export interface Run {
  readonly local: number;
  readonly at: number;
  count: number;
  localStep: number;
  atStep: number;
}

/** @internal */
export class Axis {
  /**
   * An axis has either `bounds`, where each part starts and the last one ends, or a `block` to deal in turn.
   */
  private constructor(
    readonly length: number,
    readonly parts: number,
    readonly bounds: readonly number[] | undefined,
    readonly block: number,
  ) {}

  /** How many parts a distribution must have, or 0 if any number will do. */
  static partsOf(distribution: Distribution): number {
    if (distribution === 'block' || distribution === 'cyclic') return 0;
    if (distribution === 'none') return 1;
    const { cyclic, sizes } = Object(distribution) as { cyclic?: number; sizes?: unknown };
    if (cyclic !== undefined && sizes === undefined) return 0;
    if (cyclic === undefined && Array.isArray(sizes) && sizes.length > 0) return sizes.length;
    throw invalid(
      'a distribution',
      "'block', 'cyclic', 'none', { cyclic: 8 } or { sizes: [3, 5] }",
      distribution,
    );
  }

  static of(distribution: Distribution, length: number, parts: number): Axis {
    if (distribution === 'cyclic') return new Axis(length, parts, undefined, 1);
    if (typeof distribution === 'object' && 'cyclic' in distribution)
      return new Axis(
        length,
        parts,
        undefined,
        whole('the block of a cyclic distribution', distribution.cyclic, 1),
      );
    const sizes =
      typeof distribution === 'object'
        ? distribution.sizes
        : Array.from(
            { length: parts },
            (_, part) => Math.floor(length / parts) + Number(part < length % parts),
          );
    const bounds = [0];
    for (const size of sizes) bounds.push(bounds.at(-1)! + whole('a block size', size));
    if (bounds[parts] === length) return new Axis(length, parts, bounds, 0);
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `the block sizes add up to ${bounds[parts]}, but the dimension has ${length}.`,
    );
  }

  /** Returns this axis with another length. An index that both axes have stays in the same part. */
  withLength(length: number): Axis {
    const bounds = this.bounds?.map((bound, part) =>
      part === this.parts ? length : Math.min(bound, length),
    );
    return new Axis(length, this.parts, bounds, this.block);
  }

  get distribution(): Distribution {
    const { bounds, block } = this;
    return bounds
      ? { sizes: bounds.slice(1).map((bound, part) => bound - bounds[part]) }
      : { cyclic: block };
  }

  partOf(index: number): number {
    const { bounds } = this;
    if (!bounds) return Math.floor(index / this.block) % this.parts;
    // Finds the last part that starts at or before `index`. Earlier parts with the same start are
    // empty.
    let [low, high] = [0, this.parts - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (bounds[middle] <= index) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  toLocal(part: number, index: number): number {
    const { bounds, block, parts } = this;
    return bounds
      ? index - bounds[part]
      : Math.floor(index / (block * parts)) * block + (index % block);
  }

  toGlobal(part: number, local: number): number {
    const { bounds, block, parts } = this;
    return bounds
      ? bounds[part] + local
      : (Math.floor(local / block) * parts + part) * block + (local % block);
  }

  lengthOf(part: number): number {
    const { bounds, block, parts, length } = this;
    if (bounds) return bounds[part + 1] - bounds[part];
    const rest = (length % (block * parts)) - part * block;
    return Math.floor(length / (block * parts)) * block + Math.min(Math.max(rest, 0), block);
  }

  /** The indices of a part, with their local indices as positions. */
  *spansOf(part: number): Generator<Span> {
    const length = this.lengthOf(part);
    const isOneSpan = this.block <= 1 || this.parts === 1;
    const [most, step] = [isOneSpan ? length : this.block, this.block === 1 ? this.parts : 1];
    for (let at = 0; at < length; at += most)
      yield { first: this.toGlobal(part, at), count: Math.min(most, length - at), step, at };
  }

  /**
   * Splits these global indices by the part that holds them. Each part gets runs of its local
   * indices, in the order of the spans.
   */
  runsByPart(spans: Iterable<Span>): Map<number, Run[]> {
    const byPart = new Map<number, Run[]>();
    for (const { first, count, step, at } of spans) {
      for (let done = 0; done < count;) {
        const index = first + done * step;
        const part = this.partOf(index);
        const taken = Math.min(
          count - done,
          Math.ceil((this.endOfBlock(part, index) - index) / step),
        );
        if (!byPart.has(part)) byPart.set(part, []);
        addRun(byPart.get(part)!, {
          local: this.toLocal(part, index),
          at: at + done,
          count: taken,
          localStep: step,
          atStep: 1,
        });
        done += taken;
      }
    }
    return byPart;
  }

  private endOfBlock(part: number, index: number): number {
    if (this.parts === 1) return this.length;
    return this.bounds ? this.bounds[part + 1] : index - (index % this.block) + this.block;
  }
}

/**
 * @internal Appends `run`, or merges it into the last run if it continues that with the same steps.
 */
export function addRun(runs: Run[], run: Run): void {
  const last = runs.at(-1);
  if (!last) return void runs.push(run);
  const localStep = last.count > 1 ? last.localStep : run.local - last.local;
  const atStep = last.count > 1 ? last.atStep : run.at - last.at;
  const goesOn =
    run.local === last.local + last.count * localStep &&
    run.at === last.at + last.count * atStep &&
    (run.count === 1 || (run.localStep === localStep && run.atStep === atStep));
  if (goesOn) Object.assign(last, { count: last.count + run.count, localStep, atStep });
  else runs.push(run);
}
