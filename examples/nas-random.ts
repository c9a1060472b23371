// The generator of the NAS Parallel Benchmarks: x' = 5^13 x mod 2^46, from 314159265.
const MULTIPLIER = 5n ** 13n;
const HALF = 2 ** 23;
const [HIGH, LOW] = [Number(MULTIPLIER >> 23n), Number(MULTIPLIER) % HALF];

/** Gives the numbers in (0, 1) that follow the first `skipped`. */
export function nasRandom(skipped = 0): () => number {
  let seed = 314_159_265n;
  for (let [left, power] = [skipped, MULTIPLIER]; left > 0; left = Math.floor(left / 2)) {
    if (left % 2) seed = BigInt.asUintN(46, seed * power);
    power = BigInt.asUintN(46, power * power);
  }
  // In two halves, whose products a double holds exactly.
  let [high, low] = [Number(seed >> 23n), Number(seed) % HALF];
  return () => {
    const product = LOW * low;
    const carry = Math.floor(product / HALF);
    const upper = HIGH * low + LOW * high + carry;
    high = upper - Math.floor(upper / HALF) * HALF;
    low = product - carry * HALF;
    return (high * HALF + low) / 2 ** 46;
  };
}

/** The parameters of the class that the program's argument names. */
export function chosenClass<T>(classes: Record<string, T>): T {
  const name = (process.argv[2] ?? 'S').toUpperCase();
  if (Object.hasOwn(classes, name)) return classes[name];
  throw new Error(`The class must be one of ${Object.keys(classes).join(', ')}.`);
}
