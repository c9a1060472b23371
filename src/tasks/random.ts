// L'Ecuyer's MRG32k3a: two recurrences of order three, each of which can leap by a power of its matrix.
import { misuse, whole } from './misuse.js';

const [M1, M2] = [4294967087, 4294944443];
const [A12, A13, A21, A23] = [1403580, 810728, 527612, 1370589];

type Matrix = bigint[][];

function product(left: Matrix, right: Matrix, modulus: bigint): Matrix {
  return left.map((row) =>
    right[0].map((_, j) => row.reduce((sum, each, k) => sum + each * right[k][j], 0n) % modulus),
  );
}

/** Advances one recurrence by `steps`. `last` is the bottom row of the matrix of one step. */
function leap(state: number[], last: number[], modulus: number, steps: bigint): number[] {
  let power = [[0, 1, 0], [0, 0, 1], last].map((row) => row.map(BigInt));
  let column = state.map((each) => [BigInt(each)]);
  for (; steps > 0n; steps >>= 1n) {
    if (steps & 1n) column = product(power, column, BigInt(modulus));
    power = product(power, power, BigInt(modulus));
  }
  return column.map(([each]) => Number(each));
}

/** Random numbers that are the same however many workers draw them. Not for secrets. */
export class Random {
  /** @internal How many numbers have been drawn since this counter was last reset. */
  drawn = 0;
  private readonly words = new Float64Array(6).fill(12345);

  /** Each seed, by default 0, has a stream of its own, of 2¹²⁷ numbers. */
  constructor(seed = 0) {
    this.jump(BigInt(whole('a seed', seed, 0)) << 127n);
  }

  /** The generator's position, which can be saved and restored. */
  get state(): number[] {
    return [...this.words];
  }

  /** Restores a position. */
  set state(words: readonly number[]) {
    const isState = (half: readonly number[], modulus: number): boolean =>
      half.length === 3 &&
      half.some(Boolean) &&
      half.every((word) => word >>> 0 === word && word < modulus);
    if (!Array.isArray(words) || !isState(words.slice(0, 3), M1) || !isState(words.slice(3), M2))
      throw misuse('the state of a Random must be one that it has given.');
    this.words.set(words);
  }

  /** Returns the next number, which is above 0 and below 1. */
  next(): number {
    const { words } = this;
    let x = A12 * words[1] - A13 * words[0];
    let y = A21 * words[5] - A23 * words[3];
    x -= Math.floor(x / M1) * M1;
    y -= Math.floor(y / M2) * M2;
    words[0] = words[1];
    words[1] = words[2];
    words[2] = x;
    words[3] = words[4];
    words[4] = words[5];
    words[5] = y;
    this.drawn++;
    return (x > y ? x - y : x - y + M1) / (M1 + 1);
  }

  /** Advances the generator as if `next` had been called that many times. */
  jump(count: number | bigint): void {
    if (typeof count !== 'bigint' || count < 0n) whole('a jump', Number(count), 0);
    const { state } = this;
    this.state = [
      ...leap(state.slice(0, 3), [M1 - A13, A12, 0], M1, BigInt(count)),
      ...leap(state.slice(3), [M2 - A23, 0, A21], M2, BigInt(count)),
    ];
  }
}
