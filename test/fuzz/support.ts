import fc from 'fast-check';
import { WHOLE } from '../support/sample.js';

/** Places and the bytes to put there. */
export const changes = fc.array(fc.tuple(fc.noBias(fc.nat(999_999)), fc.nat(255)), {
  minLength: 1,
  maxLength: 4,
});

export function damage(sound, list) {
  const bytes = Uint8Array.from(sound);
  for (const [at, byte] of list) bytes[at % bytes.length] = byte;
  return bytes;
}

/** With WHOLE, a hundred times as many runs. */
export function fuzz(runs, ...property) {
  fc.assert(fc.property(...property), { seed: 1, numRuns: WHOLE ? 100 * runs : runs });
}

export const AT_LENGTH = { timeout: 1_800_000 };

/** Gives what `action` gives, or nothing if it throws an error with one of the codes. */
export function orRefused(codes, action) {
  try {
    return action();
  } catch (error) {
    if (!codes.includes(error.code)) throw error;
  }
}
