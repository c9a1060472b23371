import type { World } from '../../index.js';

const BATCHES = 9;
// Long enough for V8 to compile the loop.
const WARM_UP_BATCHES = 3;

export interface Timing {
  /** Microseconds for one operation: the median batch. */
  readonly us: number;
  /** The range between the quartiles, relative to the median. */
  readonly spread: number;
}

export interface Figure extends Timing {
  readonly test: string;
  readonly style: string;
  readonly bytes: number;
}

/** Every rank calls this. `batch` performs `operations` operations. */
export async function measure(
  world: World,
  operations: number,
  batch: () => unknown,
): Promise<Timing> {
  const times: number[] = [];
  for (let i = -WARM_UP_BATCHES; i < BATCHES; i++) {
    await world.barrier();
    const start = performance.now();
    await batch();
    if (i >= 0) times.push(((performance.now() - start) * 1000) / operations);
  }
  times.sort((a, b) => a - b);
  const quartile = (which: number): number => times[((BATCHES - 1) * which) / 4];
  return { us: quartile(2), spread: (quartile(3) - quartile(1)) / quartile(2) };
}
