/** `npm run test:whole` sets it. Without it the slowest suites run a fixed sample. */
export const WHOLE = process.env.WHOLE === '1';

/** One in every `step`, unless the whole is wanted, or some cases by name. */
export function sampled(list, step) {
  return list.filter((_, index) => WHOLE || process.env.CASES || index % step === 0);
}
