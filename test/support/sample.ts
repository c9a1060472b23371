import { test } from 'vitest';

/** `npm run test:whole` sets it. Without it the slowest suites run a fixed sample. */
export const WHOLE = process.env.WHOLE === '1';

/** `.ci/run` sets CONFORMANCE=all, and `npm run test:quick` sets CONFORMANCE=quick. */
const CONFORMANCE = WHOLE || process.env.CASES ? 'all' : process.env.CONFORMANCE;
const QUICK_THINNING = 5;
/** Whether nothing is sampled. */
export const IS_THOROUGH = CONFORMANCE === 'all';

/** The cases of a table to run: by default one in every `step`. */
export function sampled(list, step) {
  const stride = { all: 1, quick: QUICK_THINNING * step }[CONFORMANCE] ?? step;
  return list.filter((_, index) => index % stride === 0);
}

/** For a test that takes long, which `npm test` leaves to `.ci/run`. */
export const longTest = test.runIf(IS_THOROUGH);
