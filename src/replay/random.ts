/**
 * Makes a replacement for Math.random from four 32-bit words. The algorithm is sfc32, and
 * recordings depend on it.
 */
export function seededRandom(seed: ArrayLike<number>): () => number {
  const state = Int32Array.from(seed);
  const word = (): number => {
    const result = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return result;
  };
  // Discards the first outputs, so that similar seeds give unrelated sequences.
  for (let i = 0; i < 15; i++) word();
  return () => ((word() >>> 5) * 2 ** 26 + (word() >>> 6)) / 2 ** 53;
}
