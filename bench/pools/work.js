// The functions that every pool runs.
export function trivial(n) {
  return n + 1;
}

/** The cost of this function is in proportion to `size`: about a millisecond for each unit. */
export function uneven(size) {
  let state = 1;
  for (let i = 0; i < size * 400_000; i++) state = (Math.imul(state, 1_103_515_245) + 12_345) | 0;
  return state & 1;
}
